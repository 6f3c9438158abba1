// An image for each of a stack's results, in the stack's format and geometry.
#pragma once

#include "io/image/stack.hpp"
#include "io/report/fits/columns.hpp"
#include "io/report/folder.hpp"

namespace superlin::detail {

class MapWriter {
 public:
  /// `expected` has the arrays that the results will have, so that a file in the way of their maps
  /// is refused before any work.
  MapWriter(const StoredImage& stack, const Pixels& pixels, OutputFolder folder,
            const FitRun& expected);

  /// The next pixels' results.
  void add(const FitRun& part);
  void commit() { folder_.commit(); }

 private:
  void begin(const std::string& stem, const ResultColumn& column, const FitRun& run);
  void write(const std::string& name, std::string_view bytes);

  const StoredImage& stack_;
  OutputFolder folder_;
  /// Of the file with a map's header, and of that with its values. Only a pair's differ.
  std::string header_ending_, ending_;
  /// For reals, and for bytes.
  std::array<std::string, 2> headers_;
  std::vector<std::string> stems_;
};

}  // namespace superlin::detail
