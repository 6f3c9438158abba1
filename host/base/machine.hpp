// The cores and the memory that this process may use.
#pragma once

#include <cstddef>
#include <filesystem>
#include <string_view>
#include <type_traits>
#include <vector>

namespace superlin::detail {

std::size_t available_cores();

/// In bytes: the machine's memory, or less where a container or a job scheduler says so.
double memory_limit(const std::filesystem::path& root = "/");

/// Refuses what could not fit in memory, before any work.
void require_memory(double bytes, std::string_view what);

void advise_large_pages(void* begin, std::size_t bytes);

/// Reserves room in large pages, which take far less time to touch first.
template <class T>
void reserve_large(std::vector<T>& array, std::size_t size) {
  array.reserve(size);
  advise_large_pages(array.data(), size * sizeof(T));
}

/// Gives an empty array so many elements, which are all to be written before any is read. Their
/// pages are then first touched by the threads that write them, and not by one that fills them.
template <class T>
requires std::is_trivial_v<T>
void resize_unwritten(std::vector<T>& array, std::size_t size) {
#if defined(__GLIBCXX__) && !defined(_GLIBCXX_DEBUG) && !defined(_GLIBCXX_SANITIZE_VECTOR)
  // The standard has no way to do this with the allocator that the public results have.
  struct Unwritten : std::vector<T> {
    explicit Unwritten(std::size_t count) {
      reserve_large<T>(*this, count);
      this->_M_impl._M_finish += count;
    }
  };
  Unwritten(size).swap(array);
#else
  reserve_large(array, size);
  array.resize(size);
#endif
}

template <class T>
void fill_large(std::vector<T>& array, std::size_t size,
                typename std::vector<T>::value_type value) {
  reserve_large(array, size);
  array.assign(size, value);
}

}  // namespace superlin::detail
