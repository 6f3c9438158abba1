// Any bytes are an InputError, or a stack whose pixels can be read, lined up and mapped.
#include "io/image/formats.hpp"
#include "superlin/error.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) try {
  using namespace superlin::detail;
  const Bytes bytes("fuzz", {data, size});
  // The header of a pair takes its own bytes for values.
  const StoredImage image = StoredImage::read(bytes, bytes);
  if (image.array.shape.empty() || image.array.size() == 0) return 0;
  StoredImage stack = image;
  const bool is_tiff = stack.format == StoredImage::Format::tiff;
  stack.put_frames_last(stack.array.shape[size % stack.array.shape.size()],
                        is_tiff && size % 5 == 0 ? std::optional('Z') : std::nullopt);
  const Pixels pixels(stack);
  const std::vector<std::size_t> ends{0, pixels.count() / 2, pixels.count() - 1};
  const std::size_t frames = stack.array.shape.back();
  if (frames < 100'000 && pixels.read(stack, ends, frames).size() != 3 * frames) std::abort();
  if (stack.format == StoredImage::Format::npy) return 0;
  if ((is_tiff ? tiff_header(stack, false) : nifti_header(stack, false)).empty()) std::abort();

  // The first frame as a mask, which is stored backward along the first axis.
  StoredImage mask = stack;
  mask.array.shape.pop_back(), mask.array.strides.pop_back();
  for (std::size_t row = 0; row < 3 && mask.placement; ++row) {
    std::array<double, 4>& own = (*mask.placement)[row];
    own[3] += own[0] * static_cast<double>(mask.array.shape[0] - 1);
    own[0] = -own[0];
  }
  return pixels.read(lined_up(mask, stack), ends, 1).size() != 3 ? (std::abort(), 0) : 0;
} catch (const superlin::InputError&) {
  return 0;
}
