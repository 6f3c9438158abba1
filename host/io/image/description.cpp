// The text in which ImageJ, OME and tifffile say how a TIFF's pages form a stack.
#include <expat.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <sstream>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/image/formats.hpp"
#include "io/table/values/number.hpp"

namespace superlin::detail {
namespace {

using Dialect = TiffDescription::Dialect;
using Settings = std::map<std::string, std::string>;

/// A description of more pages than this is passed over.
constexpr std::size_t kMostDescribedPages = std::size_t{1} << 24;
/// ImageJ's numbers for a calibration by a straight line, and for none.
constexpr double kStraightLine = 0, kUncalibrated = 20;
constexpr std::pair<char, const char*> kImagejAxes[] = {
    {'T', "frames"}, {'Z', "slices"}, {'C', "channels"}};

double number_at(const Settings& settings, const std::string& key, double absent) {
  const auto found = settings.find(key);
  if (found == settings.end()) return absent;
  const ParsedNumber number = parse_number(trim(found->second), Decimal::point);
  return number.kind == ParsedNumber::unreadable ? NAN : number.value;
}

/// Anything that is no count gives one past the limit.
std::size_t as_count(double value) {
  return value >= 0 && value <= kMostDescribedPages ? static_cast<std::size_t>(value)
                                                    : kMostDescribedPages + 1;
}

void add_axis(DescribedPages& pages, char letter, std::size_t extent) {
  if (extent == 1) return;
  pages.description.axes += letter;
  pages.extents.push_back(extent);
}

DescribedPages read_imagej(std::string_view text, const std::string& name) {
  Settings settings;
  std::istringstream lines{std::string(text)};
  for (std::string line; std::getline(lines, line);) {
    if (const std::size_t equals = line.find('='); equals != std::string::npos)
      settings[line.substr(0, equals)] = trim(line.substr(equals + 1));
  }
  DescribedPages pages{{Dialect::imagej, "", "YX"}};
  for (const auto& [letter, key] : kImagejAxes)
    add_axis(pages, letter, as_count(number_at(settings, key, 1)));
  if (const std::size_t images = as_count(number_at(settings, "images", 1));
      settings.contains("images") && images != pages.count()) {
    pages = {{Dialect::imagej, "", "YX"}};
    add_axis(pages, 'Z', images);
  }
  for (const char* key : {"unit", "yunit", "zunit", "spacing", "xorigin", "yorigin", "zorigin",
                          "finterval", "tunit"}) {
    if (settings.contains(key))
      pages.description.geometry += fmt::format("{}={}\n", key, settings[key]);
  }
  const double function = number_at(settings, "cf", kUncalibrated);
  if (function == kUncalibrated) return pages;
  pages.intercept = number_at(settings, "c0", NAN);
  pages.slope = number_at(settings, "c1", NAN);
  if (function != kStraightLine || !std::isfinite(pages.intercept + pages.slope))
    refuse(
        "{} has an ImageJ calibration that is no straight line: convert it to 32-bit in ImageJ, "
        "which applies the calibration",
        name);
  return pages;
}

/// The attributes of the first image's Pixels, and of each of its TiffData.
struct OmeElements {
  std::size_t images = 0;
  Settings pixels;
  std::vector<Settings> blocks;

  void open(std::string_view element, const char** attributes) {
    element.remove_prefix(element.find(':') + 1);
    images += element == "Pixels" ? 1 : 0;
    if (images != 1 || (element != "Pixels" && element != "TiffData")) return;
    Settings& own = element == "Pixels" ? pixels : blocks.emplace_back();
    for (; *attributes != nullptr; attributes += 2) own[attributes[0]] = attributes[1];
  }
};

/// Acquisition software writes pages as they come, and lists where each belongs.
std::vector<std::size_t> places_of_pages(const OmeElements& ome, const DescribedPages& pages) {
  const std::size_t count = pages.count();
  if (ome.blocks.size() < 2 || count == 0) return {};
  std::vector<std::size_t> places(count, count);
  std::size_t listed = 0;
  for (const Settings& block : ome.blocks) {
    std::size_t place = 0;
    for (std::size_t axis = 0; axis < pages.extents.size(); ++axis)
      place = place * pages.extents[axis] +
              as_count(number_at(block, fmt::format("First{}", pages.description.axes[axis]), 0));
    const std::size_t first = as_count(number_at(block, "IFD", 0)),
                      length = as_count(number_at(block, "PlaneCount", 1));
    if (first + length > count || place + length > count || (listed += length) > count) return {};
    for (std::size_t k = 0; k < length; ++k) places[first + k] = place + k;
  }
  // In a set of several files, each numbers its own pages from 0.
  std::vector<bool> is_taken(count + 1);
  for (const std::size_t place : places) is_taken[place] = true;
  return std::count(is_taken.begin(), is_taken.end() - 1, false) == 0 ? places
                                                                      : std::vector<std::size_t>();
}

DescribedPages read_ome(std::string_view text) {
  const std::unique_ptr<XML_ParserStruct, void (*)(XML_Parser)> parser(XML_ParserCreate(nullptr),
                                                                       XML_ParserFree);
  if (!parser) throw std::bad_alloc();
  OmeElements ome;
  XML_SetUserData(parser.get(), &ome);
  XML_SetStartElementHandler(parser.get(), [](void* self, const char* element, const char** pairs) {
    static_cast<OmeElements*>(self)->open(element, pairs);
  });
  // Even where the text is faulty further on, the elements before the fault hold.
  XML_Parse(parser.get(), text.data(), static_cast<int>(text.size()), 1);
  const std::string order = ome.pixels["DimensionOrder"];
  if (!std::ranges::is_permutation(order, std::string_view("XYZCT"))) return {};
  DescribedPages pages{{Dialect::ome, "", "YX"}};
  for (const char letter : {order[4], order[3], order[2]})
    add_axis(pages, letter, as_count(number_at(ome.pixels, fmt::format("Size{}", letter), 1)));
  for (const auto& [key, value] : ome.pixels) {
    if ((key.starts_with("PhysicalSize") || key.starts_with("TimeIncrement")) &&
        value.find_first_of("<&\"") == std::string::npos)
      pages.description.geometry += fmt::format(" {}=\"{}\"", key, value);
  }
  pages.places = places_of_pages(ome, pages);
  return pages;
}

/// As in {"shape": [8, 2, 4, 6], "axes": "TZYX"}.
DescribedPages read_tifffile(std::string_view text) {
  const auto between = [&](std::string_view before, char after) {
    const std::size_t at = text.find(before);
    const std::string_view rest = at == text.npos ? "" : text.substr(at + before.size());
    return std::string(rest.substr(0, rest.find(after)));
  };
  std::vector<std::size_t> shape;
  std::istringstream numbers(between("\"shape\": [", ']'));
  for (std::string item; std::getline(numbers, item, ',');)
    shape.push_back(as_count(parse_number(trim(item)).value));
  std::string axes = between(R"("axes": ")", '"');
  if (axes.size() != shape.size() ||
      !std::ranges::all_of(axes, [](char c) { return c >= 'A' && c <= 'Z'; }))
    axes.assign(shape.size(), 'Q');
  DescribedPages pages{{Dialect::tifffile}};
  // tifffile leaves trailing axes of length 1 out of a page.
  while (shape.size() > 2 && shape.back() == 1 && axes.find_first_of("YX") + 2 < axes.size() &&
         axes.back() != 'X' && axes.back() != 'Y')
    shape.pop_back(), axes.pop_back();
  if (axes.size() >= 2) pages.description.plane = axes.substr(axes.size() - 2);
  for (std::size_t axis = 0; axis + 2 < shape.size(); ++axis)
    add_axis(pages, axes[axis], shape[axis]);
  return pages;
}

}  // namespace

std::size_t DescribedPages::count() const {
  const double product = std::accumulate(extents.begin(), extents.end(), 1.0, [](double a, auto b) {
    return a * static_cast<double>(b);
  });
  return product <= kMostDescribedPages ? static_cast<std::size_t>(product) : 0;
}

DescribedPages read_description(std::string_view text, const std::string& name) {
  if (text.starts_with("ImageJ=") || text.starts_with("SCIFIO=")) return read_imagej(text, name);
  if (text.starts_with("{\"")) return read_tifffile(text);
  return text.find("OME>") != text.npos ? read_ome(text) : DescribedPages();
}

std::string map_description(const StoredImage& like, bool of_bytes) {
  const auto& [dialect, axes, plane, geometry] = like.description;
  const std::span shape(like.array.shape.data(), axes.size() + 2);
  const auto extent = [&](char letter) {
    const std::size_t axis = like.description.axes.find(letter);
    return axis == std::string::npos ? 1 : shape[axis];
  };
  const std::size_t pages = extent('T') * extent('Z') * extent('C');
  if (dialect == Dialect::imagej) {
    std::string text = fmt::format("ImageJ=1.11a\nimages={}\n", pages);
    for (const auto& [letter, key] : kImagejAxes)
      text += extent(letter) > 1 ? fmt::format("{}={}\n", key, extent(letter)) : "";
    return text + (pages > 1 ? "hyperstack=true\n" : "") + geometry;
  }
  if (dialect == Dialect::ome) {
    std::string order(axes.rbegin(), axes.rend()), channels;
    for (const char letter : {'Z', 'C', 'T'}) order.append(extent(letter) == 1 ? 1 : 0, letter);
    for (std::size_t k = 0; k < extent('C'); ++k)
      channels += fmt::format(R"(<Channel ID="Channel:0:{}" SamplesPerPixel="1"/>)", k);
    return fmt::format(
        R"(<?xml version="1.0" encoding="UTF-8"?>)"
        R"(<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">)"
        R"(<Pixels ID="Pixels:0" DimensionOrder="XY{}" Type="{}" SizeX="{}" SizeY="{}" SizeZ="{}" )"
        R"(SizeC="{}" SizeT="{}"{}>{}<TiffData IFD="0" PlaneCount="{}"/></Pixels></Image></OME>)",
        order, of_bytes ? "uint8" : "float", shape.back(), shape[axes.size()], extent('Z'),
        extent('C'), extent('T'), geometry, channels, pages);
  }
  const std::string letters = axes + (plane == "QQ" ? "YX" : plane);
  if (letters == "YX") return {};
  return fmt::format(R"({{"shape": [{}], "axes": "{}"}})", fmt::join(shape, ", "), letters);
}

}  // namespace superlin::detail
