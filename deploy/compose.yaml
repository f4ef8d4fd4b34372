# Put cert.pem and key.pem in deploy/tls/, and then: VOXMEND_API_KEYS=… docker compose -f deploy/compose.yaml up
services:
  voxmend:
    build: ..
    environment:
      # Each replica would otherwise make a key of its own.
      VOXMEND_API_KEYS: ${VOXMEND_API_KEYS:?set one or more keys, between commas}
      VOXMEND_DRAIN_S: "25"
      # These are passed on if they are set. An empty one keeps its default.
      VOXMEND_PUBLIC_URL: ${VOXMEND_PUBLIC_URL:-}
      VOXMEND_ALLOWED_ORIGINS: ${VOXMEND_ALLOWED_ORIGINS:-}
      VOXMEND_TWILIO_UPSTREAM: ${VOXMEND_TWILIO_UPSTREAM:-}
      VOXMEND_TWILIO_AUTH_TOKEN: ${VOXMEND_TWILIO_AUTH_TOKEN:-}
      VOXMEND_TELNYX_UPSTREAM: ${VOXMEND_TELNYX_UPSTREAM:-}
      # /v1/call is shut unless it has ports. Each replica gives out its own address, which a PBX on this network reaches.
      VOXMEND_RTP_PORTS: ${VOXMEND_RTP_PORTS:-}
      VOXMEND_RTP_ADDRESS: ${VOXMEND_RTP_ADDRESS:-0.0.0.0}
      VOXMEND_RTP_PUBLIC_ADDRESS: ${VOXMEND_RTP_PUBLIC_ADDRESS:-}
      VOXMEND_RTP_REMOTES: ${VOXMEND_RTP_REMOTES:-}
      VOXMEND_WORKERS: ${VOXMEND_WORKERS:-}
      VOXMEND_MAX_STREAMS: ${VOXMEND_MAX_STREAMS:-}
      VOXMEND_MAX_LOAD: ${VOXMEND_MAX_LOAD:-}
      VOXMEND_MAX_UPLOAD_MB: ${VOXMEND_MAX_UPLOAD_MB:-}
      VOXMEND_MAX_UPLOAD_S: ${VOXMEND_MAX_UPLOAD_S:-}
      VOXMEND_IDLE_S: ${VOXMEND_IDLE_S:-}
      VOXMEND_PING_S: ${VOXMEND_PING_S:-}
      VOXMEND_LOG_FORMAT: ${VOXMEND_LOG_FORMAT:-}
      VOXMEND_KERNELS: ${VOXMEND_KERNELS:-portable}
      # Only nginx can reach it, so its word on the client's address is taken.
      FORWARDED_ALLOW_IPS: "*"
    deploy:
      replicas: 2
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  nginx:
    image: nginx:1.28-alpine
    ports: ["443:443"]
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
      - ./tls:/etc/nginx/tls:ro
    depends_on:
      voxmend:
        condition: service_healthy
        restart: true
    # Longer than the servers' drain. nginx waits this long for its streams when it is stopped.
    stop_grace_period: 40s
    restart: unless-stopped
