// NumPy's .npy: a line of Python that describes an array, and then its bytes.
#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstring>
#include <numeric>
#include <utility>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/source/array.hpp"
#include "io/table/source/formats.hpp"

namespace superlin::detail {
namespace {

double from_half(std::uint64_t bits) {
  const int exponent = static_cast<int>(bits >> 10 & 31);
  const auto fraction = static_cast<double>(bits & 1023);
  const double size = exponent == 0   ? std::ldexp(fraction, -24)
                      : exponent < 31 ? std::ldexp(fraction + 1024, exponent - 25)
                      : fraction == 0 ? HUGE_VAL
                                      : std::nan("");
  return bits >> 15 != 0 ? -size : size;
}

/// x86's 80 bits, padded to 16 bytes.
double from_extended(const unsigned char* bytes) {
  std::uint64_t fraction = 0;
  for (int k = 7; k >= 0; --k) fraction = fraction << 8 | bytes[k];
  const int exponent = (bytes[9] & 127) << 8 | bytes[8];
  const double size = exponent < 32767 ? std::ldexp(static_cast<double>(fraction), exponent - 16446)
                      : fraction << 1 == 0 ? HUGE_VAL
                                           : std::nan("");
  return bytes[9] > 127 ? -size : size;
}

/// A number's bytes, least first.
std::array<unsigned char, 16> bytes_at(const NumberType& type, const char* from) {
  std::array<unsigned char, 16> bytes{};
  std::memcpy(bytes.data(), from, type.size);
  if (type.is_big_endian) std::reverse(bytes.begin(), bytes.begin() + type.size);
  return bytes;
}

/// NumPy gives x86's 80 bits and Arm's 128 one name. x86's padding may hold anything, so a number
/// is Arm's where only Arm's exponent is one that a double could have.
bool is_quadruple(const std::array<unsigned char, 16>& bytes) {
  const auto is_exponent = [&](int at) {
    const int exponent = (bytes[at + 1] & 127) << 8 | bytes[at];
    return exponent == 32767 || std::abs(exponent - 16383) < 1100;
  };
  return is_exponent(14) && !(is_exponent(8) && bytes[7] > 127);
}

std::uint64_t bits_at(const NumberType& type, const char* from) {
  const auto bytes = bytes_at(type, from);
  std::uint64_t bits = 0;
  for (int k = 7; k >= 0; --k) bits = bits << 8 | bytes[k];
  return bits;
}

std::int64_t signed_at(const NumberType& type, const char* from) {
  const auto unused = static_cast<int>(64 - 8 * type.size);
  return static_cast<std::int64_t>(bits_at(type, from) << unused) >> unused;
}

/// Whole numbers keep all their digits, as they may be ids.
char* print(const NumberType& type, const char* from, char* to, char* end) {
  if (type.kind == 'i') return std::to_chars(to, end, signed_at(type, from)).ptr;
  return type.kind == 'f' ? std::to_chars(to, end, type.read(from)).ptr
                          : std::to_chars(to, end, bits_at(type, from)).ptr;
}

class NpyReader {
 public:
  explicit NpyReader(const Bytes& bytes) : name_(bytes.name()), data_(bytes.view()) {
    const std::size_t begin = data_.size() > 6 && data_[6] == 1 ? 10 : 12;
    if (data_.size() < begin) fail("is cut short");
    std::size_t length = 0;
    for (std::size_t k = begin; k-- > 8;)
      length = length << 8 | static_cast<unsigned char>(data_[k]);
    if (data_.size() - begin < length) fail("is cut short");
    header_ = data_.substr(begin, length);
    data_.remove_prefix(begin + length);
    read_types();
    read_shape();
    refuse_quadruples();
  }

  [[nodiscard]] StoredArray array() const {
    if (!names_.empty()) fail("has named fields: save a plain array");
    StoredArray array{data_.data(), elements_[0], shape_, shape_};
    const bool first_is_fastest = value_of("fortran_order").starts_with("True");
    for (std::size_t k = 0, stride = item_bytes_; k < shape_.size(); ++k) {
      const std::size_t axis = first_is_fastest ? k : shape_.size() - 1 - k;
      array.strides[axis] = std::exchange(stride, stride * shape_[axis]);
    }
    return array;
  }

  [[nodiscard]] std::string cells(Decimal decimal) const {
    if (shape_.size() > (names_.empty() ? 2 : 1))
      fail(fmt::format(
          "has {} dimensions, and so is no table: fit it as an image stack, with --frames",
          shape_.size()));
    const std::size_t rows = shape_[0], columns = shape_.size() > 1 ? shape_[1] : 1;
    if (columns > kMostColumns) fail(fmt::format("is past the limit of {} columns", kMostColumns));
    std::string cells;
    for (const std::string& name : names_) append_text(cells, to_utf8(name)), cells += '\t';
    if (!cells.empty()) cells.back() = '\n';
    const bool by_columns = value_of("fortran_order").starts_with("True");
    for (std::size_t row = 0; row < rows; ++row) {
      for (std::size_t column = 0; column < columns; ++column) {
        const char* at =
            &data_[item_bytes_ * (by_columns ? column * rows + row : row * columns + column)];
        for (std::size_t k = 0; k < elements_.size(); ++k) {
          char text[32];
          append_number(cells, {text, print(elements_[k], at + offsets_[k], text, std::end(text))},
                        decimal);
          cells += '\t';
        }
      }
      cells.back() = '\n';
    }
    return cells;
  }

 private:
  [[noreturn]] void fail(std::string_view what) const {
    refuse("{} is a NumPy .npy file that {}", name_, what);
  }

  /// The rest of the header, from this key's value.
  [[nodiscard]] std::string_view value_of(std::string_view key) const {
    const std::size_t at = header_.rfind(fmt::format("'{}':", key));
    if (at == std::string_view::npos) fail("has a damaged header");
    return trim(header_.substr(at + key.size() + 3));
  }

  std::string_view take_string(std::string_view& text) const {
    const std::size_t begin = text.find_first_of("'\""),
                      end = begin == text.npos ? begin : text.find(text[begin], begin + 1);
    if (end == text.npos) fail("has a damaged header");
    const std::string_view inside = text.substr(begin + 1, end - begin - 1);
    text.remove_prefix(end + 1);
    return inside;
  }

  void add_element(std::string_view type) {
    if (type.size() < 2) fail("has a damaged header");
    NumberType element{type[1], type[0] == '>'};
    std::from_chars(type.data() + 2, type.data() + type.size(), element.size);
    if (element.kind == 'O')
      fail("holds pickled objects, which are never loaded: save it after .astype(float)");
    const bool is_real = element.kind == 'f' && element.size >= 2 && element.size <= 16,
               is_whole =
                   std::string_view("iub").find(element.kind) != type.npos && element.size <= 8;
    if (!(is_real || is_whole) || !std::has_single_bit(element.size))
      fail(fmt::format("holds the type {}: save it as integers or real numbers", printable(type)));
    elements_.push_back(element);
    offsets_.push_back(item_bytes_);
    item_bytes_ += element.size;
  }

  /// One type, or a list of (name, type).
  void read_types() {
    std::string_view text = value_of("descr");
    if (!text.starts_with('[')) return add_element(take_string(text));
    do {
      const std::string_view name = take_string(text), type = take_string(text);
      if (name.empty() && type.starts_with("|V")) {
        std::uint32_t padding = 0;
        std::from_chars(type.data() + 2, type.data() + type.size(), padding);
        item_bytes_ += padding;
      } else {
        names_.emplace_back(name);
        add_element(type);
      }
      if (!text.starts_with(')')) fail("has arrays within its fields: save a plain matrix");
    } while (!text.starts_with(")]"));
    if (elements_.empty()) fail("is empty");
  }

  void refuse_quadruples() const {
    for (std::size_t k = 0; k < elements_.size(); ++k) {
      for (std::size_t at = offsets_[k]; elements_[k].size == 16 && at < data_.size();
           at += item_bytes_) {
        if (is_quadruple(bytes_at(elements_[k], &data_[at])))
          fail("holds long doubles that are not x86's: save it after .astype(float)");
      }
    }
  }

  void read_shape() {
    std::string_view text = value_of("shape");
    text = text.substr(0, text.find(')'));
    for (std::size_t at = 0; (at = text.find_first_of("0123456789", at)) != text.npos;) {
      const auto [end, error] =
          std::from_chars(&text[at], text.data() + text.size(), shape_.emplace_back());
      if (error != std::errc()) fail("has a damaged header");
      at = end - text.data();
    }
    if (shape_.empty()) fail("has 0 dimensions, and so is no table");
    if (std::ranges::count(shape_, 0) > 0) fail("is empty");
    std::size_t bytes = item_bytes_;
    for (const std::size_t extent : shape_) {
      if (data_.size() / bytes < extent) fail("is cut short");
      bytes *= extent;
    }
    if (data_.size() > bytes) fail("holds more than one array: save each in a file of its own");
  }

  const std::string& name_;
  std::string_view data_, header_;
  std::vector<std::string> names_;
  std::vector<NumberType> elements_;
  std::vector<std::size_t> offsets_, shape_;
  std::size_t item_bytes_ = 0;
};

}  // namespace

double NumberType::read(const char* from) const {
  if (kind == 'i') return static_cast<double>(signed_at(*this, from));
  if (size == 16) return from_extended(bytes_at(*this, from).data());
  const std::uint64_t bits = bits_at(*this, from);
  return kind != 'f' ? static_cast<double>(bits)
         : size == 2 ? from_half(bits)
         : size == 4 ? std::bit_cast<float>(static_cast<std::uint32_t>(bits))
                     : std::bit_cast<double>(bits);
}

std::size_t StoredArray::size() const {
  return std::reduce(shape.begin(), shape.end(), std::size_t{1}, std::multiplies());
}

std::optional<StoredArray> read_npy_array(const Bytes& bytes) {
  if (!bytes.view().starts_with("\x93NUMPY")) return std::nullopt;
  return NpyReader(bytes).array();
}

Input read_npy(const Bytes& bytes, const TableOptions& options) {
  return Input::of_cells(bytes.name(), NpyReader(bytes).cells(options.decimal));
}

}  // namespace superlin::detail
