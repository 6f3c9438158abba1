// Device memory, copies and streams.
#include <sys/mman.h>

#include <cstring>
#include <set>
#include <vector>

#include "emulated/device.hpp"

namespace emulated {
namespace {

/// No access may be this close to an allocation without faulting.
constexpr std::size_t kGuard = std::size_t{64} << 20;
constexpr std::size_t kPage = 4096;
/// As a double this is NaN, and as an int it is -1.
constexpr char kGarbage = '\xFF';

/// It ends at a page's end, so that the next byte faults. Garbage before it shows a stray write.
struct Allocation {
  char* pages;
  std::size_t page_bytes;
  std::size_t size;
};

struct Arrival {
  void* to;
  std::string bytes;
};

std::map<const char*, Allocation> allocations;
std::map<const char*, std::size_t> pinned;
std::set<cudaStream_t> streams;
std::vector<Arrival> arrivals;
std::size_t used = 0;
int open_accesses = 0;

void protect(int protection) {
  for (const auto& [begin, allocation] : allocations)
    mprotect(allocation.pages, allocation.page_bytes, protection);
}

template <class Map, class Size>
bool within(const Map& ranges, const void* pointer, std::size_t bytes, Size size) {
  const auto* begin = static_cast<const char*>(pointer);
  const auto after = ranges.upper_bound(begin);
  return after != ranges.begin() &&
         begin + bytes <= std::prev(after)->first + size(std::prev(after)->second);
}

bool on_device(const void* pointer, std::size_t bytes) {
  return within(allocations, pointer, bytes,
                [](const Allocation& allocation) { return allocation.size; });
}

}  // namespace

Access::Access() {
  if (open_accesses++ == 0) protect(PROT_READ | PROT_WRITE);
}
Access::~Access() {
  if (--open_accesses == 0) protect(PROT_NONE);
}

bool is_device(const void* pointer) { return on_device(pointer, 1); }
void require_device(const void* begin, std::size_t bytes, const char* what) {
  require(on_device(begin, bytes),
          (std::string(what) + " must lie within one device allocation").c_str());
}
void require_stream(cudaStream_t stream) {
  require(streams.contains(stream), "work must go to a stream that was created");
}

}  // namespace emulated

using namespace emulated;

cudaError_t cudaMalloc(void** pointer, std::size_t size) {
  if (fails("cudaMalloc") || used + size > device().memory) return cudaErrorMemoryAllocation;
  const std::size_t page_bytes = (size + kPage - 1) / kPage * kPage;
  char* pages = static_cast<char*>(mmap(nullptr, page_bytes + 2 * kGuard, PROT_NONE,
                                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)) +
                kGuard;
  *pointer = pages + page_bytes - size;
  allocations[static_cast<char*>(*pointer)] = {pages, page_bytes, size};
  const Access access;
  std::memset(pages, kGarbage, page_bytes);
  used += size;
  ++live_resources();
  return cudaSuccess;
}

cudaError_t cudaFree(void* pointer) {
  require(allocations.contains(static_cast<char*>(pointer)),
          "cudaFree needs an allocation's own pointer");
  const Access access;
  const auto [pages, page_bytes, size] = allocations.extract(static_cast<char*>(pointer)).mapped();
  require(std::string_view(pages, page_bytes - size).find_first_not_of(kGarbage) ==
              std::string_view::npos,
          "nothing may be written before an allocation");
  munmap(pages - kGuard, page_bytes + 2 * kGuard);
  used -= size;
  --live_resources();
  return cudaSuccess;
}

cudaError_t cudaMallocHost(void** pointer, std::size_t size) {
  if (fails("cudaMallocHost")) return cudaErrorMemoryAllocation;
  *pointer = std::memset(new char[size], kGarbage, size);
  pinned[static_cast<char*>(*pointer)] = size;
  ++live_resources();
  return cudaSuccess;
}

cudaError_t cudaFreeHost(void* pointer) {
  require(arrivals.empty(), "pinned memory must not be freed while a copy is under way");
  require(pinned.erase(static_cast<char*>(pointer)) == 1, "cudaFreeHost needs pinned memory");
  delete[] static_cast<char*>(pointer);
  --live_resources();
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total) {
  *total = device().memory;
  *free = device().memory - used + device().overstated;
  return fails("cudaMemGetInfo") ? cudaErrorUnknown : cudaSuccess;
}

// A copy to the host arrives only when the stream is waited for.
cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t size, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  if (fails("cudaMemcpyAsync")) return cudaErrorIllegalAddress;
  require_stream(stream);
  const bool up = kind == cudaMemcpyHostToDevice;
  require_device(up ? to : from, size, "the device's side of a copy");
  require(up ? !is_device(from) : within(pinned, to, size, std::identity()),
          "a copy must come from the host, or go to pinned memory");
  const Access access;
  if (up) {
    std::memcpy(to, from, size);
  } else {
    arrivals.push_back({to, {static_cast<const char*>(from), size}});
  }
  (up ? device().bytes_to_device : device().bytes_to_host) += size;
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* to, int value, std::size_t size, cudaStream_t stream) {
  if (fails("cudaMemsetAsync")) return cudaErrorIllegalAddress;
  require_stream(stream);
  require_device(to, size, "a memset");
  const Access access;
  std::memset(to, value, size);
  return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned) {
  if (fails("cudaStreamCreateWithFlags")) return cudaErrorUnknown;
  streams.insert(*stream = reinterpret_cast<cudaStream_t>(new char));
  ++live_resources();
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  require(streams.erase(stream) == 1, "a stream is destroyed once");
  delete reinterpret_cast<char*>(stream);
  --live_resources();
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  require_stream(stream);
  const bool failed = fails("cudaStreamSynchronize");
  for (const Arrival& arrival : arrivals)
    std::memcpy(arrival.to, arrival.bytes.data(), failed ? 0 : arrival.bytes.size());
  arrivals.clear();
  return failed ? cudaErrorLaunchTimeout : cudaSuccess;
}
