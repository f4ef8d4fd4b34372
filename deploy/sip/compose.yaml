# Kamailio, with the relay in the path of its calls' audio:
#   ADDRESS=192.0.2.10 NEXT_HOP=sip:192.0.2.20:5060 docker compose -f deploy/sip/compose.yaml up
# Both use the host's network, since a relay has thousands of ports, and SIP carries addresses inside its messages.
services:
  relay:
    build: ../..
    command:
      - relay
      - --ng=127.0.0.1:2223
      - --media-address=${ADDRESS:?set the address at which phones reach this machine}
      - --metrics=127.0.0.1:9223
      - --drain-s=600
      - --json
    network_mode: host
    healthcheck:
      disable: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 610s
    restart: unless-stopped
    # Compose stops the relay first, so that Kamailio is still there to tell it of each hang-up.
    depends_on: [kamailio]

  kamailio:
    build:
      dockerfile_inline: |
        FROM debian:12-slim
        RUN apt-get update && apt-get install -y --no-install-recommends kamailio && rm -r /var/lib/apt/lists
        USER kamailio
        ENTRYPOINT ["kamailio", "-DD", "-E", "-Y", "/tmp"]
    command: [-l, "udp:${ADDRESS}:5060", -A, 'NEXT_HOP="${NEXT_HOP:?set the SIP address that calls go on to}"']
    volumes:
      - ./kamailio.cfg:/etc/kamailio/kamailio.cfg:ro
    network_mode: host
    restart: unless-stopped
