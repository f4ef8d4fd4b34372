// Plays 8 kHz µ-law RTP through WebRTC's NetEq on a simulated clock. benchmarks/harness/neteq.py builds and runs it.
// In: for each packet, its arrival in microseconds (8 bytes), its length (4 bytes), and the packet.
// Out: the number of packets discarded and of samples concealed (8 bytes each), and then the 16-bit samples.
#include <cstdio>
#include <vector>

#include "api/audio/audio_frame.h"
#include "api/audio_codecs/audio_decoder_factory_template.h"
#include "api/audio_codecs/g711/audio_decoder_g711.h"
#include "modules/audio_coding/neteq/default_neteq_factory.h"
#include "system_wrappers/include/clock.h"

namespace {

constexpr int64_t kTickUs = 10000;

bool ReadPacket(int64_t* arrival_us, std::vector<uint8_t>* packet) {
  uint32_t length;
  if (fread(arrival_us, 8, 1, stdin) != 1 || fread(&length, 4, 1, stdin) != 1) return false;
  packet->resize(length);
  return fread(packet->data(), 1, length, stdin) == length;
}

void Insert(webrtc::NetEq* neteq, const std::vector<uint8_t>& packet) {
  webrtc::RTPHeader header;
  header.sequenceNumber = packet[2] << 8 | packet[3];
  header.timestamp = packet[4] << 24 | packet[5] << 16 | packet[6] << 8 | packet[7];
  header.ssrc = 1;
  neteq->InsertPacket(header, {packet.data() + 12, packet.size() - 12});
}

}  // namespace

int main() {
  webrtc::SimulatedClock clock(0);
  webrtc::NetEq::Config config;
  config.sample_rate_hz = 8000;
  auto decoders = webrtc::CreateAudioDecoderFactory<webrtc::AudioDecoderG711>();
  auto neteq = webrtc::DefaultNetEqFactory().CreateNetEq(config, decoders, &clock);
  neteq->RegisterPayloadType(0, {"pcmu", 8000, 1});

  std::vector<int16_t> output;
  std::vector<uint8_t> packet;
  int64_t arrival_us, tick_us = 0;
  auto move_to = [&](int64_t time_us) { clock.AdvanceTimeMicroseconds(time_us - clock.TimeInMicroseconds()); };
  auto play = [&] {
    webrtc::AudioFrame frame;
    bool muted;
    move_to(tick_us);
    neteq->GetAudio(&frame, &muted);
    output.insert(output.end(), frame.data(), frame.data() + frame.samples_per_channel_);
    tick_us += kTickUs;
  };
  while (ReadPacket(&arrival_us, &packet)) {
    while (tick_us < arrival_us) play();
    move_to(arrival_us);
    Insert(neteq.get(), packet);
  }
  while (neteq->GetOperationsAndState().next_packet_available) play();
  const auto stats = neteq->GetLifetimeStatistics();
  for (int tick = 0; tick < 4; ++tick) play();

  fwrite(&stats.packets_discarded, 8, 1, stdout);
  fwrite(&stats.concealed_samples, 8, 1, stdout);
  fwrite(output.data(), 2, output.size(), stdout);
}
