// How fast a long table is read.
#include "cli/workloads.hpp"
#include "io/table/fits/fit_table.hpp"
#include "measure.hpp"

int main() {
  using namespace superlin;
  const cli::Peaks spots(100'000, true);
  for (const int digits : {6, 17}) {
    std::string text = "spot,u,v,y\n";
    for (std::size_t k = 0; k < spots.y.size(); ++k)
      text += fmt::format("{},{},{},{:.{}g}\n", k / 25, spots.u[k % 25], spots.v[k % 25],
                          spots.y[k], digits);
    const detail::Bytes input("table", text);
    const double seconds =
        bench::race({[&] { detail::read_fit_table(input, spots.formula, {.by = "spot"}); }})[0];
    fmt::print("Table of id, u, v and a value of {} digits: {:.0f} MB/s\n", digits,
               static_cast<double>(text.size()) / seconds / 1e6);
  }
}
