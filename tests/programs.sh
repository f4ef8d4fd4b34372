#!/usr/bin/env bash
# The tests use real senders, browsers, sound systems and proxies.
#   programs.sh install   installs the missing ones from Debian, or else from conda-forge into .venv/programs
#                         Asterisk is unpacked there from Debian unstable, since Debian 12 has none
#   programs.sh check     names those that are still missing, with the command for them, and fails if there are any
# Names after either word limit it to those programs.
set -uo pipefail
cd "$(dirname "$0")/.."
PATH="$PATH:/usr/sbin"
ONLY="${*:2}"

# The name, its Debian packages, and its conda-forge package if that is enough for the tests.
PROGRAMS=(
  "FFmpeg|ffmpeg|ffmpeg"
  "Chromium|chromium|"
  "nginx|nginx-light openssl|nginx"
  "PulseAudio|pulseaudio pulseaudio-utils libasound2-plugins libportaudio2|"
  "codecs|libspandsp2 libgsm1 libbcg729-0 libopencore-amrnb0 libopencore-amrwb0 libvo-amrwbenc0|"
  "Kamailio|kamailio|"
  "baresip|baresip-core|"
  "rtpengine|rtpengine-daemon|"
  "GStreamer|gstreamer1.0-tools gstreamer1.0-plugins-good|"
  "Node|nodejs|nodejs"
  "R|r-base-core r-cran-ggplot2|r-ggplot2"
  "tshark|tshark|"
  "Firefox|firefox-esr|"
  "Asterisk||"
)

on_path() { PATH="$PWD/.venv/programs/bin:$PATH" command -v "$1" >/dev/null; }

is_there() {
  case $1 in
    FFmpeg) on_path ffmpeg ;;
    Chromium) on_path chromium || on_path chromium-browser || on_path google-chrome ;;
    nginx) on_path nginx && on_path openssl ;;
    PulseAudio) on_path pulseaudio && on_path paplay && ldconfig -p | grep libportaudio >/dev/null ;;
    codecs) [ "$(ldconfig -p | grep -oE 'lib(spandsp|gsm|bcg729|opencore-amr[nw]b|vo-amrwbenc)\.' | sort -u | wc -l)" = 6 ] ;;
    Kamailio) on_path kamailio ;;
    R) PATH="$PWD/.venv/programs/bin:$PATH" Rscript -e 'library(ggplot2)' &>/dev/null ;;
    tshark) on_path tshark ;;
    Firefox) on_path firefox-esr || on_path firefox ;;
    Asterisk) .venv/programs/bin/asterisk -V &>/dev/null ;;
    baresip) on_path baresip ;;
    rtpengine) on_path rtpengine ;;
    GStreamer) on_path gst-launch-1.0 && gst-inspect-1.0 --exists rtppcmupay ;;
    # Node has had websockets since 20.10, which is later than Debian 12's.
    Node) PATH="$PWD/.venv/programs/bin:$PATH" node --experimental-websocket -e WebSocket &>/dev/null ;;
  esac
}

find_missing() {
  names="" debian="" conda=""
  for row in "${PROGRAMS[@]}"; do
    IFS='|' read -r name from_debian from_conda <<<"$row"
    [[ -z $ONLY || " $ONLY " == *" $name "* ]] || continue
    is_there "$name" || names+=" $name" debian+="${from_debian:+ $from_debian}" conda+="${from_conda:+ $from_conda}"
  done
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; elif [ -t 0 ]; then sudo "$@"; else sudo -n "$@"; fi
}

# Apt gets a state of its own, in which nothing is installed. So it fetches every library that Asterisk needs, down to the
# C library, and the system is left as it is.
unpack_asterisk() (
  set -e
  programs=$PWD/.venv/programs tree=$PWD/.venv/programs/asterisk state=$(mktemp -d)
  trap 'rm -rf "$state"' EXIT
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
  [ -n "$mirror" ] || { echo "Apt knows no mirror of Debian."; exit 1; }
  mkdir -p "$state"/{lists,archives}/partial "$state/none"
  touch "$state/status"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror unstable main" >"$state/unstable.list"
  cat >"$state/apt.conf" <<END
Dir::State "$state";
Dir::State::Lists "$state/lists";
Dir::State::Status "$state/status";
Dir::Cache "$state";
Dir::Cache::Archives "$state/archives";
Dir::Etc::SourceList "$state/unstable.list";
Dir::Etc::SourceParts "$state/none";
APT::Install-Recommends "false";
APT::Sandbox::User "$(id -un)";
Acquire::Languages "none";
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
END
  apt-get -qq -c "$state/apt.conf" update
  apt-get -qq -c "$state/apt.conf" install --download-only asterisk asterisk-modules >/dev/null
  rm -rf "$tree"
  # Conda installs only into a folder that has its history.
  mkdir -p "$tree" "$programs"/{bin,conda-meta}
  touch "$programs/conda-meta/history"
  for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$tree"; done
  loader=$(find "$tree"/usr/lib/*-linux-* -maxdepth 1 -name 'ld-linux*' -print -quit)
  cat >"$programs/bin/asterisk" <<END
#!/bin/sh
exec "$loader" --library-path "$(dirname "$loader"):$tree/usr/lib" "$tree/usr/sbin/asterisk" "\$@"
END
  chmod +x "$programs/bin/asterisk"
)

find_missing
if [ "${1:-}" = install ]; then
  if [ -n "$debian" ] && on_path apt-get; then
    echo "Installing${names/ Asterisk/} from Debian, for the tests."
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $debian >/dev/null
    find_missing
  fi
  for manager in micromamba mamba conda; do
    if [ -n "$conda" ] && on_path $manager; then
      echo "Installing$conda from conda-forge, for the tests."
      verb=$([ -d .venv/programs ] && echo install || echo create)
      $manager "$verb" -y -q -p "$PWD/.venv/programs" --override-channels -c conda-forge $conda
      break
    fi
  done
  if [[ $names == *Asterisk* ]] && on_path apt-get; then
    echo "Unpacking Asterisk from Debian unstable, for the tests."
    [ -n "$(apt-get indextargets 'Label: Debian')" ] || as_root apt-get update -qq
    unpack_asterisk
    is_there Asterisk || echo "Asterisk could not be unpacked."
  fi
elif [ -n "$names" ]; then
  echo "The tests that need these programs are skipped:$names."
  [ -z "$debian" ] || echo "On Debian or Ubuntu, run: sudo apt-get install$debian"
  [[ $names != *Asterisk* ]] || echo "For Asterisk, on Debian, run: tests/programs.sh install Asterisk"
  [ -z "$conda" ] || echo "Or, for some: micromamba create -p .venv/programs -c conda-forge$conda"
  exit 1
fi
