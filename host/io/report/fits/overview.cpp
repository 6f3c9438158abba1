#include "io/report/fits/overview.hpp"

#include <algorithm>
#include <cmath>

#include "io/report/fits/distributions.hpp"
#include "io/report/page.hpp"
#include "io/table/values/number.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostMaps = 12, kMostSlices = 6, kMostInAPlane = 256, kMostInASlice = 128;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool is_well(std::string_view id) {
  return id.size() > 1 && id[0] >= 'A' && id[0] <= 'P' &&
         std::all_of(id.begin() + 1, id.end(), is_digit);
}

/// The column and row in an id such as 3_4, r3c4, or a well's B7.
std::optional<std::array<double, 2>> place_in(std::string_view id) {
  std::vector<double> numbers;
  if (is_well(id)) numbers.push_back(id[0] - 'A' + 1);
  for (std::size_t at = 0; at < id.size(); ++at) {
    if (!is_digit(id[at])) continue;
    if (at == 0 || !is_digit(id[at - 1])) numbers.push_back(0);
    numbers.back() = 10 * numbers.back() + (id[at] - '0');
  }
  if (numbers.size() != 2 || id.find('.') != id.npos) return std::nullopt;
  return std::array{numbers[1], numbers[0]};
}

std::optional<ImageLayout> layout_of_table(const FitTable& table) {
  const bool by_keys =
      table.keys.size() == 2 && std::ranges::all_of(table.keys, [](const FitKey& key) {
        return std::ranges::none_of(key.values.ids, [](const std::string& id) {
          return parse_number(id).kind == ParsedNumber::unreadable;
        });
      });
  const auto is_row = [&](std::size_t key) {
    return lower_ascii(table.keys[key].name).starts_with("row");
  };
  const std::size_t up = by_keys && is_row(0) ? 0 : 1, across = 1 - up;
  std::vector<std::array<double, 2>> places;
  for (std::size_t fit = 0; fit < table.ids.size(); ++fit) {
    const auto place = by_keys ? std::array{parse_number(table.keys[across].of(fit)).value,
                                            parse_number(table.keys[up].of(fit)).value}
                               : place_in(table.ids[fit]);
    if (!place) return std::nullopt;
    places.push_back(*place);
  }
  ImageLayout layout = ImageLayout::of_places(places, !by_keys || is_row(up));
  if (layout.rows < 2 || layout.columns < 2) return std::nullopt;
  layout.x_label = by_keys ? table.keys[across].name : "column";
  layout.y_label = by_keys ? table.keys[up].name : "row";
  if (std::ranges::all_of(table.ids, is_well)) {
    for (std::string& end : layout.y_ends)
      end.assign(1, static_cast<char>('A' + std::stoi(end) - 1));
  }
  return layout;
}

/// A stack's axes: the two of a map's plane, and the others, along which it has slices.
class StackAxes {
 public:
  explicit StackAxes(const BatchShape& shape) : shape_(shape) {
    const std::size_t count = shape.extents.size();
    for (std::size_t k = 0, stride = 1; k < count; ++k) {
      const std::size_t number = shape.is_first_axis_fastest ? k : count - 1 - k;
      if (shape.extents[number] > 1) others_.push_back({number, shape.extents[number], stride});
      stride *= shape.extents[number];
    }
    if (others_.size() < 2) return;
    // The plane is that of the longest axes. Of equal ones, it has the fastest.
    if (!shape.is_anatomical) std::ranges::stable_sort(others_, std::greater(), &StackAxis::extent);
    plane_ = {others_[0], others_[1]};
    others_.erase(others_.begin(), others_.begin() + 2);
    if ((plane_[0].number < plane_[1].number) != shape.is_anatomical)
      std::swap(plane_[0], plane_[1]);
  }

  [[nodiscard]] std::optional<ImageLayout> layout(const std::vector<Status>& statuses) const {
    if (plane_.empty()) return std::nullopt;
    const StackAxis &across = plane_[0], &down = plane_[1];
    const std::size_t longest = std::max(across.extent, down.extent),
                      step = (longest - 1) / (others_.empty() ? kMostInAPlane : kMostInASlice) + 1;
    ImageLayout layout{(across.extent - 1) / step + 1, (down.extent - 1) / step + 1};
    layout.x_label = fmt::format("axis {}", across.number);
    layout.y_label = fmt::format("axis {}", down.number);
    layout.x_ends = {"0", std::to_string(across.extent - 1)};
    layout.y_ends = {"0", std::to_string(down.extent - 1)};
    if (shape_.is_anatomical) std::swap(layout.y_ends[0], layout.y_ends[1]);
    const auto slice_at = [&](std::size_t number) {
      ImageLayout::Slice slice;
      std::size_t first = 0;
      for (const StackAxis& axis : others_) {
        slice.caption += fmt::format("{}axis {} at {}", slice.caption.empty() ? "" : ", ",
                                     axis.number, number % axis.extent);
        first += number % axis.extent * axis.stride;
        number /= axis.extent;
      }
      for (std::size_t row = 0; row < layout.rows; ++row) {
        const std::size_t index = step * (shape_.is_anatomical ? layout.rows - 1 - row : row);
        for (std::size_t column = 0; column < layout.columns; ++column) {
          const std::size_t fit = first + index * down.stride + step * column * across.stride;
          slice.items.push_back(statuses[fit] == Status::skipped ? ImageLayout::kNoItem : fit);
        }
      }
      return slice;
    };
    // The slices are spread over those that the mask leaves something of.
    std::vector<std::size_t> filled;
    for (std::size_t number = 0; number < statuses.size() / across.extent / down.extent; ++number) {
      const std::vector<std::size_t> items = slice_at(number).items;
      if (std::ranges::min(items) != ImageLayout::kNoItem) filled.push_back(number);
    }
    const std::size_t count = std::min(filled.size(), kMostSlices);
    for (std::size_t k = 0; k < count; ++k)
      layout.slices.push_back(slice_at(filled[(2 * k + 1) * filled.size() / (2 * count)]));
    return count > 0 ? std::optional(layout) : std::nullopt;
  }

 private:
  struct StackAxis {
    std::size_t number, extent, stride;
  };

  const BatchShape& shape_;
  /// The plane's first axis runs to the right.
  std::vector<StackAxis> plane_, others_;
};

Image status_map(const FitResult& result) {
  std::vector<Status> found;
  Image map{"status", {}};
  for (const auto& [status, count] : result.statuses) {
    if (status == Status::skipped) continue;
    found.push_back(status);
    map.categories.emplace_back(name(status));
  }
  map.value = [found, &result](std::size_t fit) {
    return static_cast<double>(std::ranges::find(found, result.status[fit]) - found.begin());
  };
  return map;
}

Image choice_map(const Versus& versus) {
  Image map{"best model", [&](std::size_t fit) {
              return versus.best(fit) < 0 ? std::nan("") : versus.best(fit);
            }};
  for (std::size_t k = 0; k < versus.formulas.size(); ++k)
    map.categories.push_back(fmt::format("model {}", k));
  return map;
}

}  // namespace

std::optional<ImageLayout> layout_of(const FitRun& run) {
  return run.shape.extents.empty() ? layout_of_table(run.table)
                                   : StackAxes(run.shape).layout(run.result.status);
}

void write_maps(Output& out, const FitRun& run, const ImageLayout& layout) {
  write_section(out, fmt::format("Maps, with grey where no fit converged{}",
                                 run.versus != nullptr ? " or a smaller model is enough" : ""));
  const auto write = [&](const std::string& title, const auto& value) {
    out.write(Image{
        title, [&](std::size_t fit) {
          return is_summarised(run, fit) ? value(fit) : std::nan("");
        }}.svg(layout));
  };
  const std::vector<Quantity> quantities = own_quantities(run);
  for (const Quantity& own : std::span(quantities).first(std::min(quantities.size(), kMostMaps))) {
    out.write("<div>");
    write(own.name, [&](std::size_t fit) { return own.value(fit); });
    write("error of " + own.name, [&](std::size_t fit) { return own.error(fit); });
    out.write("</div>");
  }
  write("rss", [&](std::size_t fit) { return run.result.rss[fit]; });
  if (run.versus != nullptr && !run.versus->choice.is_global)
    out.write(choice_map(*run.versus).svg(layout));
  if (const Image map = status_map(run.result); map.categories.size() > 1)
    out.write(map.svg(layout));
}

}  // namespace superlin::detail
