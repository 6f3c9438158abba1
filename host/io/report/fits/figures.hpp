// The folder of --figures.
#pragma once

#include "io/report/folder.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {

inline constexpr std::size_t kMostFigures = 2000;

class FigureWriter {
 public:
  /// Refuses, before any work, a file that is in the way of the figures of these fits.
  FigureWriter(OutputFolder folder, const std::vector<std::string>& ids);

  /// Of the first fits that were not skipped. Returns whether that was all of them.
  bool write(const FitRun& run);

 private:
  OutputFolder folder_;
};

}  // namespace superlin::detail
