#include <deque>

#include "io/table/fits/fit_table.hpp"
#include "io/table/id_index.hpp"
#include "io/table/values/number.hpp"
#include "support.hpp"
#include "table_oracle.hpp"

namespace superlin::test {
namespace {

using namespace detail;

FitTable read(const std::string& text, const FitColumns& columns = {},
              const char* formula = "y = a*t") {
  return read_fit_table({"f.csv", text}, formula, columns);
}
Vector values(const Numbers& numbers) { return {numbers.view().begin(), numbers.view().end()}; }

std::string utf16(const std::string& text, bool big_endian) {
  std::string wide;
  for (const char c : text) wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return wide;
}

TEST(Table, ReadsTheSameHoweverItWasSaved) {
  const std::string clean = "t,y\n1,0.591\n2,-20\n";
  for (const std::string& text : std::vector<std::string>{
           clean, "\uFEFF" + clean, "\xFF\xFE" + utf16(clean, false), utf16(clean, true),
           "t,y\r1,0.591\r2,-20", "t;y;\r\n1;0,591;\r\n;;\r\n2;-20;\r\n",
           "t\ty\n1\t.591E0\n2\t−2e+1\n", "  t   y\n 1\t0.591 \n\n 2  -20\n",
           "\"t\",\"y\"\n\"1\",\"0,591\"\n+2,\"-20\"\n", "y against t, run 2\n\n" + clean,
           "# t and y\n" + clean + "# the end\n", "# t y\n1 0.591\n2 -20\n",
           "sep=;\n T ; Y \n1;0.591\n2;-20\n",
           "note,t,y,unit\n\"two\nlines, \"\"quoted\"\"\",1,0.591,\xB5m\nplain,2,-20\n",
           "t,y\n１,０．５９１\n2,－２０\n", ",t,y\n0,1,0.591\n1,2,-20\n"}) {
    const FitTable table = read(text);
    EXPECT_EQ(values(table.data.x.at(0)), (Vector{1, 2})) << text;
    EXPECT_EQ(values(table.data.y), (Vector{0.591, -20})) << text;
  }
}

TEST(Table, ShortDecimalsRoundAsStrtodDoes) {
  std::mt19937_64 random(1);
  for (int trial = 0; trial < 5000; ++trial) {
    const std::string text = fmt::format(
        "{:.{}f}", std::ldexp(static_cast<double>(random()), -30 - trial % 40) * (trial % 3 - 1),
        trial % 15);
    ASSERT_EQ(parse_number(text).value, std::stod(text)) << text;
    double value = 0;
    if (read_short_decimal(text.c_str(), '.', value) == nullptr) {
      ASSERT_GT(text.size(), kShortDigits);
    } else {
      ASSERT_EQ(value, std::stod(text)) << text;
    }
  }
  for (const char* text : {"-", ".", "-.", "1.2.3", "1-2"})
    EXPECT_EQ(parse_number(text).kind, ParsedNumber::unreadable) << text;
}

TEST(Table, PlainRowsReadAsAnyOtherDoes) {
  const std::vector<std::string> usual{"1", "-20", "0.591", "3.", "1e-3", "0.12345678901234567",
                                       "7"},
      odd{"",      "NA",         "NaN",     "NAN", "nan",
          "-inf",  "1,5",        "1,234",   "+2",  "1e",
          "1e999", "-",          "0",       " 4",  "4 ",
          "\"4\"", "\"a\"\"b\"", "\"a b\"", "\"",  "#5",
          "a\tb",  "\xB5",       "1\n",     "1D2", "00000000000000001"};
  std::mt19937 random(1);
  const auto one_of = [&](const std::vector<std::string>& choices) {
    return choices[random() % choices.size()];
  };
  int accepted = 0;
  for (int trial = 0; trial < 1500; ++trial) {
    const std::string separator = one_of({",", ", ", ";", "\t", " ", "  "}),
                      end = one_of({"\n", "\r\n", "\r", separator + "\n"});
    std::string text = fmt::format("pixel{0}t{0}note{0}y{1}", separator, end);
    for (int cell = 1; cell <= 24; ++cell)
      text += one_of(random() % 12 == 0 ? odd : usual) + (cell % 4 == 0 ? end : separator);
    if (trial % 4 == 0) std::ranges::replace(text, '.', ',');
    std::optional<Table> table;
    refusal([&] {
      table = Table({"f.csv", text}, {.names = {"t", "y"}, .ids = {"pixel"}},
                    {.decimal = static_cast<Decimal>(trial % 5 % 3)});
    });
    if (!table || table->header().size() < 4) continue;
    const TableRequest request{.columns = {3, 1}, .ids = {0}, .allow_missing = trial % 3 > 0};
    const std::string general = reading(*table, request, false);
    ASSERT_EQ(reading(*table, request, true), general) << text;
    accepted += general.starts_with("read") ? 1 : 0;
  }
  EXPECT_GT(accepted, 300);
}

TEST(Table, MissingValuesAreNaN) {
  EXPECT_THAT(values(read("y,t\nNA,1\n,2\nNaN,3\n#N/A,4\n5,5").data.y),
              near({NAN, NAN, NAN, NAN, 5}, 0));
}

TEST(Table, ABlankRowAmongPlainOnesIsNoRow) {
  EXPECT_THAT(values(read("t,y\n1,2\n,\n2,\n,\n3,NA\n4,5\n").data.y), near({2, NAN, NAN, 5}, 0));
}

TEST(Table, GroupsMayBeInterleaved) {
  const FitTable table = read("id,t,y\n#2,1,10\nM\xFCller,2,20\n#2,3,30\n", {.by = "ID"});
  EXPECT_THAT(table.ids, testing::ElementsAre("#2", "Müller"));
  EXPECT_THAT(table.data.offsets, testing::ElementsAre(0, 2, 3));
  EXPECT_EQ(values(table.data.y), (Vector{10, 30, 20}));
}

TEST(Table, UnitsAndTotalsAreNoGroups) {
  const FitTable table = read("id,t,y\n,-,-\na,1,2\na,2,3\nTotal,3,5\n", {.by = "id"});
  EXPECT_THAT(table.ids, testing::ElementsAre("a"));
  EXPECT_THAT(table.notes, testing::Contains(HasSubstr("2 lines left out")));
  EXPECT_THAT(read("id,t,y\na,1,2\nmax,1,3\nmax,2,5\n", {.by = "id"}).ids,
              testing::ElementsAre("a", "max"));
  EXPECT_THAT(refusal([] { read("id,t,y\na,about 1,2\na,2,3\n", {.by = "id"}); }),
              HasSubstr("line 2, column 2"));
}

TEST(Table, IdsAreNumberedAsTheyFirstAppearInAnyOrder) {
  std::mt19937 random(1);
  for (int trial = 0; trial < 200; ++trial) {
    IdIndex index;
    std::deque<std::string> cells;
    std::vector<std::string> seen;
    for (int row = 0, id = 0; row < 40; ++row) {
      id = random() % 10 == 0 ? static_cast<int>(random() % 14) : (id + row % 2) % 14;
      const std::string& cell = cells.emplace_back(std::to_string(id));
      if (std::ranges::count(seen, cell) == 0) seen.push_back(cell);
      ASSERT_EQ(index.number_of({cell, random() % 8 == 0}),
                std::ranges::find(seen, cell) - seen.begin());
    }
    EXPECT_EQ(index.take_ids(), seen);
  }
}

TEST(Table, AWideOneHasACurveInEachColumn) {
  const FitTable table = read("Time (s),1,B2,note\n0,1,2,x\n1,3,4,y\n", {}, "a*\"time (s)\"");
  EXPECT_THAT(table.ids, testing::ElementsAre("1", "B2"));
  EXPECT_EQ(values(table.data.y), (Vector{1, 3, 2, 4}));
}

TEST(Table, NamesOfAnotherCaseStayApartWhereTheFormulaHasBoth) {
  EXPECT_EQ(read("t,y\n1,2\n", {}, "y = exp(-t/T) + c").roles, "data: t, y; parameters: T, c");
}

TEST(Table, WhatCouldBeMisreadIsAnErrorWithItsPlace) {
  const std::pair<const char*, const char*> cases[] = {
      {"t,y\n1,2\n2,3 mV\n", "f.csv, line 3, column 2 (y): '3 mV' is not a number"},
      {"t,y\n1,2,5\n", "line 2, column 3"},
      {"t y\n1 2\n3\n4 5\n", "line 3"},
      {"t;y\n1;1,234\n", "--decimal"},
      {"t;y\n1;1,5\n2;1.234\n", "--decimal"},
      {"t,y\n1,2\n2,\"3\n", "quote"},
      {"t,y,y\n1,2,3\n", "ambiguous"},
      {"1,2,3\n3,4,5\n", "no header"},
      {"t,y\n", "no rows"},
      {"", "empty"}};
  for (const auto& [text, cause] : cases)
    EXPECT_THAT(refusal([text = text] { read(text); }), HasSubstr(cause));
  EXPECT_EQ(
      values(read("t;y\n1;1,234\n2;1,000.5\n", {.table = {.decimal = Decimal::point}}).data.y),
      (Vector{1234, 1000.5}));
}

}  // namespace
}  // namespace superlin::test
