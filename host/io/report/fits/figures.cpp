#include "io/report/fits/figures.hpp"

#include <set>

#include "io/report/fits/curves.hpp"
#include "io/report/grid.hpp"

namespace superlin::detail {
namespace {

/// Gives each id a stem that no other has, also on a disk that takes "A" for "a".
class FigureNames {
 public:
  std::string stem_of(const std::string& id) {
    constexpr std::size_t kLongestStem = 200;
    const std::string own = id.empty() ? "_" : file_stem(printable(id.substr(0, kLongestStem)));
    std::string stem = own;
    for (int copy = 2; !taken_.insert(lower_ascii(stem)).second; ++copy)
      stem = fmt::format("{}_{}", own, copy);
    return stem;
  }

 private:
  std::set<std::string> taken_;
};

}  // namespace

FigureWriter::FigureWriter(OutputFolder folder, const std::vector<std::string>& ids)
    : folder_(std::move(folder)) {
  FigureNames names;
  for (const std::string& id : std::span(ids).first(std::min(ids.size(), kMostFigures)))
    folder_.require_free(names.stem_of(id) + ".svg");
}

bool FigureWriter::write(const FitRun& run) {
  FigureNames names;
  const std::vector<std::size_t> fits = listed_fits(run, kMostFigures + 1);
  for (const std::size_t fit : std::span(fits).first(std::min(fits.size(), kMostFigures))) {
    const std::string stem = names.stem_of(run.id(fit));
    folder_.write_whole(stem + ".svg", stem, fit_figure(run, fit));
  }
  folder_.commit();
  return fits.size() <= kMostFigures;
}

}  // namespace superlin::detail
