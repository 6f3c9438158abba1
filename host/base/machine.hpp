// The cores and the memory that this process may use.
#pragma once

#include <cstddef>
#include <filesystem>
#include <string_view>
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

template <class T>
void fill_large(std::vector<T>& array, std::size_t size,
                typename std::vector<T>::value_type value) {
  reserve_large(array, size);
  array.assign(size, value);
}

}  // namespace superlin::detail
