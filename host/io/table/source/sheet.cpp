// One worksheet as lines of cells. A line's number is its row's.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <span>
#include <utility>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/source/workbook.hpp"
#include "io/table/values/number.hpp"

namespace superlin::detail {
namespace {

/// Those of Excel.
constexpr std::size_t kMostRows = 1 << 20, kMostSheetColumns = 1 << 14;
constexpr std::size_t kMostCells = 50'000'000, kMostSheetBytes = 1 << 30;
/// Rows are filled out to the widest, up to this, so that none seems cut short.
constexpr std::size_t kMostPadding = 256;

/// Both from 1.
struct Address {
  std::uint32_t row = 0, column = 0;
  auto operator<=>(const Address&) const = default;  // NOLINT(modernize-use-nullptr): falsely
};

struct Cell {
  Address address;
  /// Its text in the pool.
  std::uint32_t begin = 0, size = 0;
};

std::string clock_text(long long milliseconds) {
  return fmt::format("{}:{:02}:{:02}.{:03}", milliseconds / 3'600'000, milliseconds / 60'000 % 60,
                     milliseconds / 1000 % 60, milliseconds % 1000);
}

std::string time_text(double days, Shown shown, bool from_1904) {
  using namespace std::chrono;
  constexpr long long kMillisecondsADay = 86'400'000;
  long long milliseconds = std::llround(days * kMillisecondsADay);
  if (shown == Shown::duration || milliseconds < 0)
    return (milliseconds < 0 ? "-" : "") + clock_text(std::abs(milliseconds));
  // The older system has a 29 February 1900.
  const sys_days origin = from_1904 ? 1904y / 1 / 1 : days < 60 ? 1899y / 12 / 31 : 1899y / 12 / 30;
  const year_month_day date = origin + std::chrono::days(milliseconds / kMillisecondsADay);
  milliseconds %= kMillisecondsADay;
  return fmt::format("{:04}-{:02}-{:02}{}", static_cast<int>(date.year()),
                     static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day()),
                     milliseconds == 0 ? "" : " " + clock_text(milliseconds));
}

class SheetReader final : public XmlHandler {
 public:
  SheetReader(const Workbook& workbook, Decimal decimal) : workbook_(workbook), decimal_(decimal) {
    append_text(pool_, kUncomputed);
  }

  void open(std::string_view element, const Attributes& attributes) override {
    content_.open(element);
    if (element == "c") {
      at_ =
          attributes["r"].empty() ? checked(at_.row, at_.column + 1) : address_of(attributes["r"]);
      type_ = attributes["t"];
      const std::size_t style = whole_in(attributes["s"]);
      shown_ = style < workbook_.styles.size() ? workbook_.styles[style] : Shown::number;
      has_formula_ = false;
      content_.text.clear();
    } else if (element == "row") {
      at_ = {checked(attributes["r"].empty() ? at_.row + 1 : whole_in(attributes["r"]), 1).row, 0};
    } else if (element == "f") {
      has_formula_ = true;
    } else if (element == "mergeCell") {
      const std::string_view range = attributes["ref"];
      require_room(merges_.size());
      merges_.emplace_back(address_of(range.substr(0, range.find(':'))),
                           address_of(range.substr(range.find(':') + 1)).row);
    }
  }
  void text(std::string_view piece) override { content_.add(workbook_.package, piece); }
  void close(std::string_view element) override {
    content_.close(element);
    if (element == "c") add_cell();
  }

  Input finish(std::string name) {
    // A writer that cannot compute stores a zero for every formula.
    if (workbook_.awaits_calculation && !has_computed_) {
      for (const std::size_t k : formulas_) cells_[k] = uncomputed(cells_[k].address);
    }
    sort();
    fill_merged();
    Notes notes;
    if (has_percentages_)
      notes.push_back(name + " shows numbers as percentages, which are read as stored: 5% is 0.05");
    return Input::of_cells(std::move(name), lines(), std::move(notes));
  }

 private:
  static Cell uncomputed(Address address) {
    return {address, 0, static_cast<std::uint32_t>(kUncomputed.size() + 2)};
  }

  void require_room(std::size_t cells, std::size_t bytes = 0) const {
    if (cells > kMostCells || bytes > kMostSheetBytes) {
      refuse(
          "{} has a sheet past the limit of {} cells or {} GiB of text; a plain CSV file may be of "
          "any size",
          workbook_.package.name(), kMostCells, kMostSheetBytes >> 30);
    }
  }

  [[nodiscard]] Address checked(std::size_t row, std::size_t column) const {
    if (row == 0 || column == 0 || row > kMostRows || column > kMostSheetColumns) {
      workbook_.package.fail(fmt::format("a cell lies outside the limit of {} rows and {} columns",
                                         kMostRows, kMostSheetColumns));
    }
    return {static_cast<std::uint32_t>(row), static_cast<std::uint32_t>(column)};
  }

  /// As "AB12".
  [[nodiscard]] Address address_of(std::string_view text) const {
    std::size_t column = 0;
    for (; !text.empty() && text[0] >= 'A' && column <= kMostSheetColumns; text.remove_prefix(1))
      column = 26 * column + (text[0] & 31);
    return checked(whole_in(text), column);
  }

  void append_value(std::string_view value) {
    constexpr double kLastDay = 2'958'465;
    if (type_ == "s") {
      const std::size_t k = whole_in(value);
      if (k >= workbook_.string_ends.size())
        workbook_.package.fail("a cell's shared string is absent");
      const std::size_t begin = k == 0 ? 0 : workbook_.string_ends[k - 1];
      return append_text(
          pool_,
          std::string_view(workbook_.strings).substr(begin, workbook_.string_ends[k] - begin));
    }
    double number = 0;
    const auto [end, error] = std::from_chars(value.data(), value.data() + value.size(), number);
    if ((!type_.empty() && type_ != "n" && type_ != "b") || error != std::errc() ||
        end != value.data() + value.size())
      return append_text(pool_, value);
    has_percentages_ = has_percentages_ || shown_ == Shown::percentage;
    if (shown_ >= Shown::date && std::abs(number) <= kLastDay)
      return append_text(pool_, time_text(number, shown_, workbook_.counts_from_1904));
    append_number(pool_, value, decimal_);
  }

  void add_cell() {
    const std::string_view value = trim(content_.text);
    require_room(cells_.size(), pool_.size());
    if (value.empty()) {
      if (has_formula_ && type_ != "str") cells_.push_back(uncomputed(at_));
      return;
    }
    if (has_formula_ && value == "0") formulas_.push_back(cells_.size());
    has_computed_ = has_computed_ || (has_formula_ && value != "0");
    const std::size_t begin = pool_.size();
    append_value(value);
    cells_.push_back(
        {at_, static_cast<std::uint32_t>(begin), static_cast<std::uint32_t>(pool_.size() - begin)});
  }

  void sort() {
    if (!std::ranges::is_sorted(cells_, {}, &Cell::address))
      std::ranges::stable_sort(cells_, {}, &Cell::address);
  }

  /// A merged cell serves each of its rows, as an id does. Across, it counts once, as a title does.
  void fill_merged() {
    const std::size_t own = cells_.size();
    for (const auto& [first, last_row] : merges_) {
      const std::span<const Cell> sorted(cells_.data(), own);
      const auto found = std::ranges::lower_bound(sorted, first, {}, &Cell::address);
      if (found == sorted.end() || found->address != first) continue;
      const std::uint32_t end = std::min(last_row, sorted.back().address.row);
      for (Cell copy = *found; ++copy.address.row <= end; cells_.push_back(copy))
        require_room(cells_.size());
    }
    sort();
  }

  [[nodiscard]] std::string lines() const {
    std::size_t width = 0, bytes = 0;
    for (std::size_t k = 0; k < cells_.size(); ++k) {
      const auto [row, column] = cells_[k].address;
      width = std::max<std::size_t>(width, column);
      bytes += cells_[k].size +
               (k + 1 == cells_.size() || cells_[k + 1].address.row != row ? column : 0);
    }
    require_room(0, bytes);
    std::string text;
    text.reserve(bytes);
    Address at{1, 1}, last;
    const auto move_to = [&](std::size_t column) {
      for (; at.column < column; ++at.column) text += '\t';
    };
    for (const Cell& cell : cells_) {
      if (std::exchange(last, cell.address) == cell.address) continue;
      if (at.row < cell.address.row) {
        move_to(text.empty() ? 0 : std::min(width, kMostPadding));
        text.append(cell.address.row - at.row, '\n');
        at = {cell.address.row, 1};
      }
      move_to(cell.address.column);
      text.append(pool_, cell.begin, cell.size);
    }
    move_to(std::min(width, kMostPadding));
    return text += '\n';
  }

  const Workbook& workbook_;
  Decimal decimal_;
  CellText content_;
  Address at_;
  std::string type_;
  Shown shown_ = Shown::number;
  bool has_formula_ = false, has_computed_ = false, has_percentages_ = false;
  std::string pool_;
  std::vector<Cell> cells_;
  /// The cells whose formula has the value 0.
  std::vector<std::size_t> formulas_;
  std::vector<std::pair<Address, std::uint32_t>> merges_;
};

}  // namespace

Input read_sheet(const Workbook& workbook, const Workbook::Sheet& sheet, Decimal decimal) {
  SheetReader reader(workbook, decimal);
  workbook.package.parse(sheet.part, reader);
  return reader.finish(fmt::format("{}, sheet {}", workbook.package.name(), printable(sheet.name)));
}

}  // namespace superlin::detail
