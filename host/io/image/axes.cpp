// Which of an image's axes is which: a stack's frames, and a mask's or a constant's pixels.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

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

/// A TIFF's pages become one axis, the first, in their order in the file.
void join_pages(StoredImage& image) {
  StoredArray& array = image.array;
  const std::size_t rows = array.shape.end()[-2], columns = array.shape.back(),
                    size = array.type.size;
  array.shape = {array.size() / (rows * columns), rows, columns};
  array.strides = {rows * columns * size, columns * size, size};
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
  if (!letter && (pages == count || axes.size() < 2)) return std::nullopt;
  // A count that is not that of the times is more likely a slip than a fit along another axis.
  if (!letter && matching.size() == 1 && axes.find('T') == std::string::npos) return matching[0];
  refuse("--frames has {} frames, and the pages of {} lie along axes of {}; {}", count,
         stack.storage.name(), fmt::join(listed, ", "),
         axes.find('Q') == std::string::npos
             ? "--frame-axis names the one to fit along"
             : "save it with names for its axes, or as an .npy with the frames last");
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
  const std::optional<std::size_t> axis = frame_axis(*this, count, letter);
  if (!axis) join_pages(*this);
  move_last(array, axis.value_or(0));
  description.axes.erase(axis.value_or(0), 1);
}

StoredImage lined_up(StoredImage image, const StoredImage& stack) {
  const Shape shape(stack.array.shape.begin(), stack.array.shape.end() - 1);
  const std::string &name = image.storage.name(), wanted = shape_text(shape),
                    found = shape_text(image.array.shape);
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
