// Things that are costly to build, kept by the object that they were built from.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>

namespace superlin::detail {

class Artefacts {
 public:
  /// Builds the one named `key` on first use. May be called from several threads.
  template <class T, class Build>
  std::shared_ptr<const T> get(const std::string& key, Build build) const {
    const std::scoped_lock lock(mutex_);
    if (!kept_.contains(key) && kept_.size() == kMostKept) kept_.clear();
    std::shared_ptr<const void>& kept = kept_[key];
    if (!kept) kept = build();
    return std::static_pointer_cast<const T>(kept);
  }

 private:
  static constexpr std::size_t kMostKept = 24;
  mutable std::mutex mutex_;
  mutable std::map<std::string, std::shared_ptr<const void>> kept_;
};

}  // namespace superlin::detail
