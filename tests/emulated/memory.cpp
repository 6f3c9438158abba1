// Device memory and pinned memory.
#include <sys/mman.h>

#include <cstring>
#include <utility>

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

std::map<const char*, Allocation> allocations;
std::map<const char*, std::size_t> pinned;
std::size_t used = 0;
int open_accesses = 0;

/// With what the threads' stacks take beyond their first size.
std::size_t used_with(std::size_t stack) {
  return used +
         (std::max(stack, kFirstStack) - kFirstStack) * kResidentThreads * device().multiprocessors;
}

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

bool reserve_stack(std::size_t bytes) {
  if (used_with(bytes) > device().memory) return false;
  device().stack = bytes;
  return true;
}

bool is_device(const void* pointer) { return on_device(pointer, 1); }
void require_device(const void* begin, std::size_t bytes, const char* what) {
  require(on_device(begin, bytes),
          (std::string(what) + " must lie within one device allocation").c_str());
}
bool is_pinned(const void* begin, std::size_t bytes) {
  return within(pinned, begin, bytes, std::identity());
}
std::span<const char> allocation_at(const char* address) {
  const auto after = allocations.upper_bound(address);
  if (after == allocations.begin()) return {};
  return {std::prev(after)->first, std::prev(after)->second.size};
}

}  // namespace emulated

using namespace emulated;

CUresult cuMemAlloc(CUdeviceptr* address, std::size_t size) {
  need_context();
  if (fails("cuMemAlloc") || used_with(device().stack) + size > device().memory)
    return CUDA_ERROR_OUT_OF_MEMORY;
  const std::size_t page_bytes = (size + kPage - 1) / kPage * kPage;
  char* pages = static_cast<char*>(mmap(nullptr, page_bytes + 2 * kGuard, PROT_NONE,
                                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)) +
                kGuard;
  *address = reinterpret_cast<CUdeviceptr>(pages + page_bytes - size);
  allocations[pointer_at(*address)] = {pages, page_bytes, size};
  const Access access;
  std::memset(pages, kGarbage, page_bytes);
  used += size;
  ++live_resources();
  return CUDA_SUCCESS;
}

// Freeing waits for the device.
CUresult cuMemFree(CUdeviceptr address) {
  need_context();
  catch_up();
  require(allocations.contains(pointer_at(address)), "cuMemFree needs an allocation's own pointer");
  const Access access;
  const auto [pages, page_bytes, size] = allocations.extract(pointer_at(address)).mapped();
  require(std::string_view(pages, page_bytes - size).find_first_not_of(kGarbage) ==
              std::string_view::npos,
          "nothing may be written before an allocation");
  munmap(pages - kGuard, page_bytes + 2 * kGuard);
  used -= size;
  --live_resources();
  return CUDA_SUCCESS;
}

CUresult cuMemAllocHost(void** pointer, std::size_t size) {
  need_context();
  if (fails("cuMemAllocHost")) return CUDA_ERROR_OUT_OF_MEMORY;
  const Access access;
  *pointer = std::memset(new char[size], device().does_nothing ? 0 : kGarbage, size);
  pinned[static_cast<char*>(*pointer)] = size;
  ++live_resources();
  return CUDA_SUCCESS;
}

CUresult cuMemFreeHost(void* pointer) {
  need_context();
  catch_up();
  const Access access;
  require(pinned.erase(static_cast<char*>(pointer)) == 1, "cuMemFreeHost needs pinned memory");
  delete[] static_cast<char*>(pointer);
  --live_resources();
  return CUDA_SUCCESS;
}

CUresult cuMemGetInfo(std::size_t* free, std::size_t* total) {
  *total = device().memory;
  *free = device().memory - used_with(device().stack) + device().overstated;
  return fails("cuMemGetInfo") ? CUDA_ERROR_UNKNOWN : CUDA_SUCCESS;
}

CUresult cuCtxGetLimit(std::size_t* value, CUlimit limit) {
  need_context();
  require(limit == CU_LIMIT_STACK_SIZE, "only one limit is emulated");
  *value = device().stack;
  return outcome_of("cuCtxGetLimit");
}

CUresult cuCtxSetLimit(CUlimit limit, std::size_t value) {
  need_context();
  require(limit == CU_LIMIT_STACK_SIZE, "only one limit is emulated");
  catch_up();
  return reserve_stack(value) ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult cuPointerGetAttributes(unsigned count, CUpointer_attribute* asked, void** answers,
                                CUdeviceptr address) {
  for (unsigned k = 0; k < count; ++k) {
    const bool is_type = asked[k] == CU_POINTER_ATTRIBUTE_MEMORY_TYPE;
    *static_cast<unsigned*>(answers[k]) =
        is_type && is_device(pointer_at(address)) ? CU_MEMORYTYPE_DEVICE : 0;
  }
  return outcome_of("cuPointerGetAttributes");
}

/// For the Python tests, which play another library's arrays.
extern "C" CUresult emulated_allocate(CUdeviceptr* address, std::size_t size) {
  const int current = std::exchange(Device::current, 0);
  const CUresult status = cuMemAlloc(address, size);
  Device::current = current;
  return status;
}
