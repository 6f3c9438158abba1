// Which of an image's axes is which: a stack's frames, and a mask's or a constant's pixels.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/refuse.hpp"
#include "io/image/stack.hpp"

namespace superlin::detail {
namespace {

using Shape = std::vector<std::size_t>;
using Point = std::array<double, 3>;

/// Two grids are the same if their corners are this close, in voxels. Headers have only 7 digits.
constexpr double kGridTolerance = 0.05;

void move_last(StoredArray& array, std::size_t axis) {
  for (Shape* own : {&array.shape, &array.strides}) {
    const auto moved = own->begin() + static_cast<long>(axis);
    std::rotate(moved, moved + 1, own->end());
  }
}

std::string letters_of(const StoredImage& tiff) {
  return tiff.description.axes + tiff.description.plane;
}

Shape axes_in_order(std::size_t count) {
  Shape order(count);
  std::iota(order.begin(), order.end(), 0);
  return order;
}

/// A TIFF's axis `order[k]` becomes its k-th.
void transpose(StoredImage& tiff, const Shape& order) {
  const StoredArray stored = tiff.array;
  const std::string before = letters_of(tiff);
  std::string after;
  for (std::size_t k = 0; k < order.size(); ++k) {
    tiff.array.shape[k] = stored.shape[order[k]];
    tiff.array.strides[k] = stored.strides[order[k]];
    after += before[order[k]];
  }
  tiff.description.axes = after.substr(0, after.size() - 2);
  tiff.description.plane = after.substr(after.size() - 2);
}

/// tifffile makes pages of an array's last two axes, whatever they are. Y and X take that place,
/// or else the last axes that are not time.
void put_plane_last(StoredImage& stack) {
  const std::string letters = letters_of(stack);
  Shape order = axes_in_order(letters.size());
  std::ranges::stable_sort(order, {}, [&](std::size_t axis) {
    return letters[axis] == 'Y' || letters[axis] == 'X' ? 2 : letters[axis] == 'T' ? 0 : 1;
  });
  std::sort(order.begin(), order.end() - 2);
  std::sort(order.end() - 2, order.end());
  transpose(stack, order);
}

/// Whether one stride leads from each page to the next.
bool are_pages_in_a_row(const StoredArray& array) {
  for (std::size_t axis = 1; axis + 2 < array.shape.size(); ++axis) {
    if (array.strides[axis - 1] != array.strides[axis] * array.shape[axis]) return false;
  }
  return true;
}

/// A TIFF's pages become one axis, the first, in their order in the file.
void join_pages(StoredImage& image) {
  StoredArray& array = image.array;
  const std::size_t rows = array.shape.end()[-2], columns = array.shape.back();
  array.strides = {array.shape.size() > 2 ? array.strides.end()[-3] : 0, array.strides.end()[-2],
                   array.strides.back()};
  array.shape = {array.size() / (rows * columns), rows, columns};
  image.description.axes = "Q";
}

/// The axis of a hyperstack that has the frames. Nothing means all its pages.
std::optional<std::size_t> frame_axis(const StoredImage& stack, std::size_t count,
                                      std::optional<char> letter) {
  const std::string& axes = stack.description.axes;
  std::vector<std::string> listed;
  Shape matching;
  std::size_t pages = 1;
  for (std::size_t axis = 0; axis < axes.size(); ++axis) {
    const std::size_t extent = stack.array.shape[axis];
    if (axes[axis] == letter || (!letter && axes[axis] == 'T' && extent == count)) return axis;
    if (extent == count) matching.push_back(axis);
    listed.push_back(axes[axis] == 'Q' ? std::to_string(extent)
                                       : fmt::format("{}={}", axes[axis], extent));
    pages *= extent;
  }
  if (!letter && (pages == count || axes.size() < 2) && are_pages_in_a_row(stack.array))
    return std::nullopt;
  // A count that is not that of the times is more likely a slip than a fit along another axis.
  if (!letter && matching.size() == 1 && axes.find('T') == std::string::npos) return matching[0];
  refuse("--frames has {} frames, and the pages of {} lie along axes of {}; {}", count,
         stack.storage.name(), fmt::join(listed, ", "),
         axes.find('Q') == std::string::npos
             ? "--frame-axis names the one to fit along"
             : "save it with names for its axes, or as an .npy with the frames last");
}

/// Turns a TIFF whose axes have the names of the pixels' axes in another order.
void turn_by_names(StoredImage& image, const StoredImage& stack) {
  const std::string own = letters_of(image), wanted = letters_of(stack);
  if (own.size() != wanted.size()) return;
  Shape order;
  bool has_moved = false;
  for (std::size_t axis = 0; axis < wanted.size(); ++axis) {
    order.push_back(wanted[axis] == own[axis] ? axis
                    : wanted[axis] == 'Q'     ? std::string::npos
                                              : own.find(wanted[axis]));
    has_moved = has_moved || (order[axis] != axis && order[axis] != std::string::npos);
  }
  if (!has_moved) return;
  if (!std::ranges::is_permutation(order, axes_in_order(order.size())))
    refuse("{} has the axes {}, and the pixels of {} have {}: save it with those",
           image.storage.name(), own, stack.storage.name(), wanted);
  transpose(image, order);
}

/// An image that names no axis has them in the order of the stack's file.
void turn_as_stored(StoredImage& image, const StoredImage& stack) {
  const Shape& strides = stack.array.strides;
  Shape order = axes_in_order(strides.size() - 1);
  if (image.array.shape.size() != order.size()) return;
  std::ranges::stable_sort(order, std::greater(), [&](std::size_t axis) { return strides[axis]; });
  const StoredArray stored = image.array;
  for (std::size_t k = 0; k < order.size(); ++k) {
    image.array.shape[order[k]] = stored.shape[k];
    image.array.strides[order[k]] = stored.strides[k];
  }
}

Point place_of(const Affine& affine, const Point& index) {
  Point place{};
  for (std::size_t row = 0; row < 3; ++row)
    place[row] = affine[row][0] * index[0] + affine[row][1] * index[1] + affine[row][2] * index[2] +
                 affine[row][3];
  return place;
}

/// For each of the stack's three axes in space, the image's axis, and a bit if it runs backward.
struct Turn {
  std::array<std::size_t, 3> axes{0, 1, 2};
  unsigned flips = 0;

  [[nodiscard]] bool is_flipped(std::size_t axis) const { return (flips >> axis & 1) != 0; }
};

bool corners_meet(const Affine& own, const Affine& wanted, const Shape& shape, const Turn& turn) {
  double voxel = HUGE_VAL;
  for (std::size_t axis = 0; axis < 3; ++axis) {
    const double length = std::hypot(wanted[0][axis], wanted[1][axis], wanted[2][axis]);
    if (length > 0) voxel = std::min(voxel, length);
  }
  for (unsigned corner = 0; corner < 8; ++corner) {
    Point index{}, own_index{};
    for (std::size_t axis = 0; axis < 3; ++axis) {
      const auto last = static_cast<double>(shape[axis] - 1);
      index[axis] = (corner >> axis & 1) != 0 ? last : 0;
      own_index[turn.axes[axis]] = turn.is_flipped(axis) ? last - index[axis] : index[axis];
    }
    const Point a = place_of(own, own_index), b = place_of(wanted, index);
    if (!(std::hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]) <= kGridTolerance * voxel))
      return false;
  }
  return true;
}

/// Tries the 48 ways to store one grid. False where the image has another grid.
bool turn_onto(StoredImage& image, const Affine& own, const Affine& wanted, Shape shape) {
  StoredArray stored = image.array;
  stored.shape.resize(std::max<std::size_t>(stored.shape.size(), 3), 1);
  stored.strides.resize(stored.shape.size());
  shape.resize(3, 1);
  Turn turn;
  do {
    if (!std::ranges::equal(turn.axes, shape, {}, [&](std::size_t k) { return stored.shape[k]; }))
      continue;
    for (turn.flips = 0; turn.flips < 8; ++turn.flips) {
      if (!corners_meet(own, wanted, shape, turn)) continue;
      image.array = stored;
      for (std::size_t axis = 0; axis < 3; ++axis) {
        const std::size_t stride = stored.strides[turn.axes[axis]];
        image.array.shape[axis] = shape[axis];
        image.array.strides[axis] = turn.is_flipped(axis) ? 0 - stride : stride;
        image.first_byte += turn.is_flipped(axis) ? (shape[axis] - 1) * stride : 0;
      }
      return true;
    }
  } while (std::ranges::next_permutation(turn.axes).found);
  return false;
}

}  // namespace

void StoredImage::put_frames_last(std::size_t count, std::optional<char> letter) {
  if (format != Format::tiff) {
    if (letter)
      refuse("--frame-axis is for a TIFF: the frames of {} are its last axis", storage.name());
    return;
  }
  put_plane_last(*this);
  const std::optional<std::size_t> axis = frame_axis(*this, count, letter);
  if (!axis) join_pages(*this);
  move_last(array, axis.value_or(0));
  description.axes.erase(axis.value_or(0), 1);
}

StoredImage lined_up(StoredImage image, const StoredImage& stack) {
  const Shape shape(stack.array.shape.begin(), stack.array.shape.end() - 1);
  const std::string &name = image.storage.name(), wanted = shape_text(shape),
                    found = shape_text(image.array.shape);
  if (stack.format == StoredImage::Format::tiff) {
    const bool is_named = letters_of(image).find_first_not_of('Q') != std::string::npos;
    is_named ? turn_by_names(image, stack) : turn_as_stored(image, stack);
  }
  const bool is_on_grid = !image.placement || !stack.placement ||
                          turn_onto(image, *image.placement, *stack.placement, shape);
  if (!is_on_grid && found == wanted)
    refuse(
        "the voxels of {0} and {1} lie on different grids in space, by their affines: resample {0} "
        "onto the grid of {1} or, if only its header is wrong, save it with that affine",
        name, stack.storage.name());
  // Beside a stack of another format, a TIFF's pages may be the first axis or the last.
  if (image.description.axes.size() == 1 && stack.format != StoredImage::Format::tiff) {
    StoredArray pages_last = image.array;
    move_last(pages_last, 0);
    if (shape_text(pages_last.shape) == wanted && found == wanted)
      refuse("the pages of {} could be the first axis of {} or the third: save it in that format",
             name, stack.storage.name());
    if (shape_text(pages_last.shape) == wanted) image.array = pages_last;
  }
  if (shape_text(image.array.shape) != wanted)
    refuse("{} has the shape {}, and the pixels of {} have {}", name, found, stack.storage.name(),
           wanted);
  return image;
}

}  // namespace superlin::detail
