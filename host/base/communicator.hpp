// Processes that share one batch, and the bytes that they exchange.
#pragma once

#include <cstring>
#include <string>
#include <type_traits>
#include <vector>

namespace superlin::detail {

/// Every member must make the same calls in the same order.
class Communicator {
 public:
  virtual ~Communicator() = default;
  int rank = 0, size = 1;
  /// Among the members on this machine.
  int local_rank = 0, local_size = 1;

  /// Throws on every member if any has called `first_error` with a message instead.
  virtual void agree() = 0;
  /// The message of the lowest rank that has one.
  virtual std::string first_error(const std::string& own) = 0;
  /// Rank 0's bytes, on all.
  virtual void broadcast(std::string& bytes) = 0;
  virtual void send_to_root(const std::string& bytes) = 0;
  virtual std::string receive_from(int member) = 0;
  /// Every member's bytes in the order of their ranks, on all.
  std::string gather_all(std::string own) {
    if (rank > 0) send_to_root(own);
    for (int member = 1; member < size && rank == 0; ++member) own += receive_from(member);
    broadcast(own);
    return own;
  }
  /// Ends every member at once.
  virtual void abort(int code) = 0;
  /// Agrees for the last time: from here on, no member waits to hear of another's error.
  void begin_work() {
    agree();
    working = true;
  }
  bool working = false;

  /// Where this member's share of `count` things begins; `member` may be `size`.
  [[nodiscard]] std::size_t share_begin(std::size_t count, int member) const {
    return count * member / size;
  }
};

/// Writes plain values and vectors of them. Members are assumed to store numbers alike.
struct Packer {
  std::string bytes;
  template <class T>
  void operator()(const T& value) {
    if constexpr (std::is_trivially_copyable_v<T>) {
      bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
    } else {
      (*this)(value.size());
      bytes.append(reinterpret_cast<const char*>(value.data()),
                   value.size() * sizeof *value.data());
    }
  }
};

/// Reads them back. A vector is appended to.
struct Unpacker {
  const char* next;
  template <class T>
  void operator()(T& value) {
    if constexpr (std::is_trivially_copyable_v<T>) {
      read(&value, sizeof value);
    } else {
      std::size_t size = 0;
      (*this)(size);
      value.resize(value.size() + size);
      if (size > 0) read(value.data() + value.size() - size, size * sizeof *value.data());
    }
  }
  void read(void* into, std::size_t size) {
    std::memcpy(into, next, size);
    next += size;
  }
};

}  // namespace superlin::detail
