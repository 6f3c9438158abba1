#include "cuda/runtime/arena.hpp"

#include <cstdint>
#include <cstring>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace superlin::gpu {

// An ordinary store first reads its line into the cache. Streaming stores spare a long copy that,
// and memcpy uses them only for copies larger than one thread's share.
void stage_bytes(void* to, const void* from, std::size_t bytes) {
  auto* target = static_cast<char*>(to);
  const auto* source = static_cast<const char*>(from);
  std::size_t done = 0;
#ifdef __SSE2__
  constexpr std::size_t kLine = 64, kLeastStreamed = 256 << 10, kAhead = 2048;
  if (bytes >= kLeastStreamed) {
    std::memcpy(target, source, done = -reinterpret_cast<std::uintptr_t>(to) % kLine);
    for (; done + kAhead <= bytes; done += kLine) {
      __builtin_prefetch(source + done + kAhead);
      for (std::size_t at = done; at < done + kLine; at += sizeof(__m128i))
        _mm_stream_si128(reinterpret_cast<__m128i*>(target + at),
                         _mm_loadu_si128(reinterpret_cast<const __m128i*>(source + at)));
    }
    _mm_sfence();
  }
#endif
  std::memcpy(target + done, source + done, bytes - done);
}

void Arena::make_kept_copies() const {
  std::size_t total = 0;
  for (const Copy& copy : kept_copies_) total += copy.bytes;
  share(total, 1, [&](std::size_t first, std::size_t end) {
    for (const auto& [to, from, bytes] : kept_copies_) {
      if (first < std::min(end, bytes))
        stage_bytes(to + first, from + first, std::min(end, bytes) - first);
      first -= std::min(first, bytes), end -= std::min(end, bytes);
    }
  });
}

}  // namespace superlin::gpu
