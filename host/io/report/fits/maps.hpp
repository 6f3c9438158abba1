// An image for each of a stack's results, in the stack's format and geometry.
#pragma once

#include "io/image/stack.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {

class MapWriter {
 public:
  /// `create` opens the file of that name. `derived` are the derived quantities' names.
  MapWriter(const StoredImage& stack, const Pixels& pixels,
            const std::vector<std::string>& parameters, const std::vector<std::string>& derived,
            const std::function<std::unique_ptr<Output>(const std::string&)>& create);

  /// The next pixels' results.
  void add(const FitResult& part);
  void commit();

 private:
  struct Map {
    std::unique_ptr<Output> file;
    /// Null for the status.
    std::vector<double> FitResult::*values;
    std::size_t column;
  };
  void write(Output& file, std::string_view bytes) const;

  const StoredImage& stack_;
  std::vector<Map> maps_;
  std::array<std::string, 2> headers_;
  bool has_begun_ = false;
};

}  // namespace superlin::detail
