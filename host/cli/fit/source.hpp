// Where the command's fits come from: a table, or the pixels of a stack.
#pragma once

#include "cli/session.hpp"
#include "io/image/stack.hpp"
#include "io/report/results.hpp"

namespace superlin::cli {

/// The data of some fits in a row, without those that a mask leaves out.
struct FitPart {
  /// It borrows a table's numbers, and `stored`.
  Data data;
  std::vector<std::uint8_t> is_wanted{};
  /// A stack's responses, where they keep the file's narrow type.
  std::vector<char> stored{};
};

class FitSource {
 public:
  FitSource(const Arguments& arguments, Session& session, const std::string& formula,
            const detail::Bytes& input);

  [[nodiscard]] std::size_t count() const { return pixels ? pixels->count() : table.ids.size(); }
  /// The points of one fit, on average.
  [[nodiscard]] std::size_t points() const;
  /// Of one response in a part().
  [[nodiscard]] std::size_t response_bytes() const;
  /// The data of all these fits, in double. A table's are borrowed.
  [[nodiscard]] Data data(std::size_t first, std::size_t count) const;
  /// So many threads read it. It may be called while another part is being solved.
  [[nodiscard]] FitPart part(std::size_t first, std::size_t count, std::size_t threads) const;
  /// Results of these fits, with the means to name them and to read their data. It borrows all.
  [[nodiscard]] detail::FitRun run_of(const FitResult& result, const FitOptions& options) const;
  /// The same fits under another model, whose predictors are among the data here. It borrows those.
  [[nodiscard]] FitSource for_model(const Model& model,
                                    const std::vector<std::string>& predictors) const;
  /// Orders a model's predictors as a stack needs them, with the images of --constant last.
  void put_frames_first(std::vector<std::string>& predictors) const;

  std::optional<detail::StoredImage> stack, mask;
  /// The images of --constant, which become the model's last predictors.
  std::vector<detail::StoredImage> constants;
  std::optional<detail::Pixels> pixels;
  /// As the options describe them, with the measured curves.
  detail::FitColumns columns;
  /// For a stack, it has the frames' predictors, and no responses.
  detail::FitTable table;
  /// The points that --range leaves out: of a table, or of each pixel.
  std::size_t points_out_of_range = 0;

 private:
  detail::FitTable read_stack(const Arguments& arguments, Session& session,
                              const std::string& formula, const detail::Bytes& input);
  /// Keeps them, with the names of the models of --versus added.
  const detail::FitColumns& adopt(const Arguments& arguments, const detail::FitColumns& given);
  /// Null where the responses must be widened first.
  [[nodiscard]] std::optional<Element> narrow_element() const;
  [[nodiscard]] std::vector<double> widened(std::span<const std::size_t> chosen,
                                            std::size_t threads) const;
  /// Of these pixels, whose responses are `y`.
  [[nodiscard]] Data pixel_data(std::span<const std::size_t> chosen, Numbers y) const;
  void apply_ranges(const Arguments& arguments);
  void work_out_sigma(const std::string& text);

  std::vector<std::size_t> frames_out_of_range_;
  /// A stack's --sigma, which is worked out for each part.
  std::optional<std::string> sigma_;
};

/// The formula with a definition before it for each --constant that is a number.
std::string with_constant_numbers(const Arguments& arguments, const std::string& formula);

}  // namespace superlin::cli
