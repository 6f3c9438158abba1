// Tables with named columns, groups and populations from C++, against closed forms.
#include "superlin/fits/population.hpp"
#include "superlin/fits/table.hpp"
#include "support.hpp"

namespace superlin::test {
namespace {

/// Three wells on two plates, with their rows in no order.
const DataTable kWells{.numbers = {{"t", {0, 0, 0, 1, 1, 1}}, {"y", {1, 6, 11, 3, 10, 12}}},
                       .labels = {{"well", {"A", "B", "C", "A", "B", "C"}},
                                  {"plate", {"p", "p", "q", "p", "p", "q"}}}};

TEST(Tables, APlateSharesTheMeanOfItsWellsSlopes) {
  const TableFits fits("y = a + b*t", kWells, {.by = {"well"}});
  const FitResult found = fit(fits, {}, {.shared = {"b:plate"}});
  EXPECT_THAT(fits.ids, testing::ElementsAre("A", "B", "C"));
  EXPECT_THAT(found.parameters, near({0.5, 3, 6.5, 3, 11, 1}, 1e-8));
}

TEST(Tables, ARandomMeanIsTheAnalysisOfVariance) {
  const TableFits fits("y = m + 0*t", kWells, {.by = {"well"}, .inputs = {.random = {"m"}}});
  const FitResult found = fit(fits);
  const double mean = 43.0 / 6, within = 3.5,
               between = (2 * 2 + 8 * 8 + 11.5 * 11.5) / 3 - mean * mean;
  EXPECT_THAT(found.population->values.parameters,
              near({mean, std::sqrt(within), std::sqrt(between - within / 2)}, 0.005));
  EXPECT_NEAR(found.population->values.standard_errors[0], std::sqrt(between / 3), 0.005);
  const double first = 2 + (mean - 2) * within / 2 / between;
  EXPECT_NEAR(found.parameters[0], first, 0.005);
  EXPECT_NEAR(predictions(fits.model, fits.data, found).individual[1], first, 0.005);
}

TEST(Tables, AColumnOfAnotherLengthIsRefused) {
  DataTable table = kWells;
  table.numbers["y"].pop_back();
  EXPECT_THROW(TableFits("y = a + b*t", table), std::invalid_argument);
}

}  // namespace
}  // namespace superlin::test
