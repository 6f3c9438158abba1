#include "cli/fit/source.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <numeric>
#include <utility>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/fit/analysis.hpp"
#include "cli/fit/curve_files.hpp"
#include "cli/fit/frames.hpp"
#include "cli/fit/sigma.hpp"
#include "cli/settings.hpp"
#include "io/table/values/number.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

bool is_number(const std::string& text) {
  return parse_number(trim(text)).kind != ParsedNumber::unreadable;
}

std::vector<std::size_t> numbers_from(std::size_t first, std::size_t count) {
  std::vector<std::size_t> numbers(count);
  std::iota(numbers.begin(), numbers.end(), first);
  return numbers;
}

/// Either file of a .hdr and .img pair stands for both. `bytes` are those of `path`.
StoredImage read_image(const std::string& path, const Bytes& bytes, Session& session) {
  const std::string plain = path.substr(0, path.size() - (path.ends_with(".gz") ? 3 : 0));
  for (const auto& [own, other] : {std::pair(".hdr", ".img"), std::pair(".img", ".hdr"),
                                   std::pair(".HDR", ".IMG"), std::pair(".IMG", ".HDR")}) {
    if (!plain.ends_with(own)) continue;
    for (const std::string& packing :
         {path.substr(plain.size()), std::string(plain == path ? ".gz" : "")}) {
      const std::string partner = plain.substr(0, plain.rfind('.')).append(other) + packing;
      if (!std::filesystem::exists(partner)) continue;
      return lower_ascii(own) == ".hdr" ? StoredImage::read(bytes, session.read(partner))
                                        : StoredImage::read(session.read(partner), bytes);
    }
  }
  return StoredImage::read(bytes);
}

/// The names and files of the --constant options that are images.
std::vector<std::pair<std::string, std::string>> constant_images(const Arguments& arguments) {
  std::vector<std::pair<std::string, std::string>> images;
  for (const std::string& item : arguments.each("--constant"))
    images.push_back(named_value(item, "--constant", "B1=map.nii"));
  std::erase_if(images, [](const auto& image) { return is_number(image.second); });
  return images;
}

/// A stack's model, and the predictors of its frames.
FitTable read_frame_table(const Arguments& arguments, Session& session, const std::string& formula,
                          const FitColumns& columns) {
  if (!columns.groups.empty())
    refuse("--shared NAME:COLUMN is for a table, and --frames for a stack");
  const ModelNames model(formula, columns);
  ModelNames of_all = model;
  std::ranges::copy(columns.other_names, std::back_inserter(of_all.names));
  auto [names, x, date_origin] = read_frames(arguments, session, of_all);
  const std::size_t frames = x[0].view().size();
  std::map<std::string, Numbers> of_rivals;
  for (std::size_t k = names.size(); k-- > 0;) {
    if (std::ranges::count(columns.other_names, names[k]) == 0 ||
        std::ranges::count(model.names, names[k]) > 0 ||
        (model.formula.needs_axis && (names.size() == 1 || is_axis_name(names[k]))))
      continue;
    of_rivals[names[k]] = std::move(x[k]);
    names.erase(names.begin() + static_cast<long>(k)), x.erase(x.begin() + static_cast<long>(k));
  }
  const std::string axis =
      columns.axis.value_or(names.size() == 1 && model.formula.needs_axis ? names[0] : "");
  for (const auto& [name, path] : constant_images(arguments)) {
    if (std::ranges::count(model.names, name) == 0)
      refuse("--constant: '{}' is not in the model", printable(name));
    names.push_back(name);
  }
  // A name that --frames gives must be the model's, or a slip in it would leave a parameter.
  for (const std::string& name : names) {
    if (std::ranges::count(model.names, name) == 0 && name != axis &&
        !(model.formula.needs_axis && is_axis_name(name)))
      refuse("--frames: '{}' is not in the model, whose names are {}", printable(name),
             list_names(model.names));
  }
  return {.model = model.formula.has_stages || !columns.random.empty()
                       ? Model::of(formula, {names,
                                             {model.response},
                                             axis,
                                             columns.curves,
                                             columns.random,
                                             columns.correlated})
                       : Model(formula, names, model.response),
          .data = {.x = std::move(x), .points = frames},
          .ids = {},
          .predictors = names,
          .response = model.response,
          .roles = {},
          .date_origin = date_origin,
          .further_columns = std::move(of_rivals)};
}

}  // namespace

std::string with_constant_numbers(const Arguments& arguments, const std::string& formula) {
  std::string definitions;
  for (const std::string& item : arguments.each("--constant")) {
    const auto [name, value] = named_value(item, "--constant", "B1=map.nii");
    if (name.find('`') != std::string::npos) refuse("--constant: '{}' is no name", printable(name));
    if (is_number(value))
      definitions += fmt::format("`{}` = {}; ", name, parse_real(value, "--constant"));
    if (!is_number(value) && !arguments.has("--frames"))
      refuse("--constant {}: an image needs a stack, with --frames", printable(item));
  }
  return definitions + formula;
}

FitSource::FitSource(const Arguments& arguments, Session& session, const std::string& formula,
                     const Bytes& input)
    : table(arguments.has("--frames")
                ? read_stack(arguments, session, formula, input)
                : read_with_curves(arguments, session, [&](const FitColumns& given) {
                    return read_fit_table(input, formula, adopt(arguments, given));
                  })) {
  apply_ranges(arguments);
  if (const auto text = arguments.text("--sigma"); text && table.data.sigma.view().empty())
    work_out_sigma(*text);
}

const FitColumns& FitSource::adopt(const Arguments& arguments, const FitColumns& given) {
  columns = given;
  for (const std::string& text : arguments.each("--versus")) {
    const Formula rival =
        read_formula(with_constant_numbers(arguments, text), FormulaKind::model, given.curves);
    std::ranges::copy(rival.names, std::back_inserter(columns.other_names));
    if (rival.needs_axis) columns.other_names.insert(columns.other_names.end(), {"t", "time"});
  }
  return columns;
}

void FitSource::work_out_sigma(const std::string& text) {
  if (stack) {
    sigma_ = text;
    return;
  }
  Data& all = table.data;
  all.sigma = sigma_values(text, table, all);
  if (all.sigma.view().size() > 1) require_positive_sigma(table, "--sigma " + printable(text));
}

FitTable FitSource::read_stack(const Arguments& arguments, Session& session,
                               const std::string& formula, const Bytes& input) {
  for (const char* option :
       {"--by", "--wide", "--transpose", "--sigma-x", "--starts-file", "--bounds-file"}) {
    if (arguments.has(option)) refuse("{} is for a table, and --frames for a stack", option);
  }
  StoredImage& image = stack.emplace(read_image(arguments.positional[0], input, session));
  FitTable fits = read_with_curves(arguments, session, [&](const FitColumns& given) {
    return read_frame_table(arguments, session, formula, adopt(arguments, given));
  });
  const std::size_t frames = fits.data.points;
  const auto axis = arguments.choice("--frame-axis", {"T", "Z", "C"});
  image.put_frames_last(frames, axis ? std::optional("TZC"[*axis]) : std::nullopt);
  const Pixels& all = pixels.emplace(image);
  if (image.array.shape.back() != frames)
    refuse("--frames has {} frames, and {} has {}", frames, input.name(), image.array.shape.back());
  const auto read_like = [&](const std::string& path) {
    return lined_up(read_image(path, session.read(path), session), image);
  };
  if (const auto path = arguments.text("--mask")) mask = read_like(*path);
  for (const auto& [name, path] : constant_images(arguments)) constants.push_back(read_like(path));
  fits.roles =
      fmt::format("data: {} pixels of {} frames, with {}; parameters: {}", shape_text(all.shape()),
                  frames, list_names(fits.predictors), list_names(fits.model.parameters()));
  return fits;
}

void FitSource::apply_ranges(const Arguments& arguments) {
  for (const std::string& item : split_list(arguments.text("--range").value_or(""))) {
    const auto [name, range] = named_value(item, "--range", "t=1:9");
    const std::size_t column = std::ranges::find(table.predictors, name) - table.predictors.begin(),
                      colon = range.find(':');
    if (column >= table.data.x.size() || colon == std::string::npos)
      refuse("--range {}: give LO:HI for one of the predictors {}", printable(item),
             list_names(table.predictors));
    const auto end = [](const std::string& text, double open) {
      return trim(text).empty() ? open : parse_real(text, "--range");
    };
    const double low = end(range.substr(0, colon), -HUGE_VAL),
                 high = end(range.substr(colon + 1), HUGE_VAL);
    const std::span<const double> x = table.data.x[column].view();
    for (std::size_t frame = 0; stack && frame < x.size(); ++frame) {
      if ((x[frame] < low || x[frame] > high) &&
          std::ranges::count(frames_out_of_range_, frame) == 0)
        frames_out_of_range_.push_back(frame);
    }
    std::vector<Numbers*> responses{&table.data.y};
    for (Numbers& further : table.data.further_y) responses.push_back(&further);
    for (Numbers* response : responses) {
      std::vector<double> y(response->view().begin(), response->view().end());
      for (std::size_t k = 0; k < y.size(); ++k) {
        if (x[k % x.size()] < low || x[k % x.size()] > high)
          points_out_of_range += std::isnan(std::exchange(y[k], std::nan(""))) ? 0 : 1;
      }
      *response = std::move(y);
    }
  }
  if (stack) points_out_of_range = frames_out_of_range_.size();
}

std::size_t FitSource::points() const {
  return stack ? table.data.points : table.data.y.view().size() / count() + 1;
}

std::optional<Element> FitSource::narrow_element() const {
  const bool needs_doubles = !frames_out_of_range_.empty() || (sigma_ && !is_number(*sigma_));
  return stack && !needs_doubles ? stack->narrow_element() : std::nullopt;
}

std::size_t FitSource::response_bytes() const {
  // An image of --constant becomes a column of doubles that is as long as the responses.
  return narrow_element() && constants.empty() ? stack->array.type.size : sizeof(double);
}

std::vector<double> FitSource::widened(std::span<const std::size_t> chosen,
                                       std::size_t threads) const {
  const std::size_t frames = table.data.points;
  std::vector<double> y = pixels->read(*stack, chosen, frames, threads);
  for (const std::size_t frame : frames_out_of_range_) {
    for (std::size_t at = frame; at < y.size(); at += frames) y[at] = std::nan("");
  }
  return y;
}

Data FitSource::pixel_data(std::span<const std::size_t> chosen, Numbers y) const {
  Data part{.x = table.data.x, .y = std::move(y), .points = table.data.points};
  for (const StoredImage& image : constants) {
    std::vector<double> column;
    for (const double value : pixels->read(image, chosen, 1))
      column.insert(column.end(), part.points, value);
    part.x.emplace_back(std::move(column));
  }
  if (sigma_) part.sigma = sigma_values(*sigma_, table, part);
  return part;
}

FitPart FitSource::part(std::size_t first, std::size_t count, std::size_t threads) const {
  FitPart part{stack ? Data() : data(first, count), std::vector<std::uint8_t>(count, 1)};
  if (!stack) return part;
  std::vector<std::size_t> chosen = numbers_from(first, count);
  if (mask) {
    std::ranges::transform(pixels->read(*mask, chosen, 1), part.is_wanted.begin(),
                           [](double value) { return std::abs(value) > 0; });
    std::erase_if(chosen, [&](std::size_t pixel) { return part.is_wanted[pixel - first] == 0; });
  }
  const std::optional<Element> element = narrow_element();
  if (element) part.stored = pixels->read_stored(*stack, chosen, points(), threads);
  part.data = pixel_data(
      chosen, element ? Numbers::borrow({part.stored.data(), chosen.size() * points(), *element})
                      : widened(chosen, threads));
  return part;
}

Data FitSource::data(std::size_t first, std::size_t count) const {
  if (stack) {
    const std::vector<std::size_t> chosen = numbers_from(first, count);
    return pixel_data(chosen, widened(chosen, 1));
  }
  const Data& all = table.data;
  Data part{.points = all.points};
  const auto start_of = [&](std::size_t fit) {
    return all.offsets.empty() ? fit * all.points : all.offsets[fit];
  };
  const auto slice = [&](const Numbers& column) {
    const std::span<const double> values = column.view();
    return Numbers(values.size() == all.y.view().size()
                       ? values.subspan(start_of(first), start_of(first + count) - start_of(first))
                       : values);
  };
  std::ranges::transform(all.x, std::back_inserter(part.x), slice);
  std::ranges::transform(all.further_y, std::back_inserter(part.further_y), slice);
  part.y = slice(all.y), part.sigma = slice(all.sigma), part.sigma_x = slice(all.sigma_x);
  for (std::size_t k = 0; k <= count && !all.offsets.empty(); ++k)
    part.offsets.push_back(start_of(first + k) - start_of(first));
  return part;
}

FitRun FitSource::run_of(const FitResult& result, const FitOptions& options) const {
  FitRun run{table, result, options};
  if (!stack || !pixels) return run;
  run.read_id = [&all = *pixels](std::size_t pixel) { return all.id(pixel); };
  run.read_data = [this](std::size_t pixel) { return data(pixel, 1); };
  run.shape = {pixels->shape(), pixels->is_first_axis_fastest(),
               stack->format == StoredImage::Format::nifti};
  return run;
}

void FitSource::put_frames_first(std::vector<std::string>& predictors) const {
  const auto images = std::span(table.predictors).last(constants.size());
  std::stable_partition(predictors.begin(), predictors.end(), [&](const std::string& name) {
    return std::ranges::count(images, name) == 0;
  });
}

FitSource FitSource::for_model(const Model& model,
                               const std::vector<std::string>& predictors) const {
  const auto borrowed = [](const Numbers& numbers) { return Numbers::borrow(numbers.raw()); };
  FitSource other = *this;
  other.table.model = model, other.table.predictors = predictors;
  other.constants.clear();
  Data& data = other.table.data;
  data.x.clear();
  data.y = borrowed(table.data.y);
  // An error in x does not move a model that has no x.
  if (predictors.empty()) data.sigma_x = {};
  for (const std::string& name : predictors) {
    const std::size_t k = std::ranges::find(table.predictors, name) - table.predictors.begin();
    if (k >= table.data.x.size() && k < table.predictors.size()) {
      other.constants.push_back(constants[k - table.data.x.size()]);
    } else {
      data.x.push_back(borrowed(table.column(name)));
    }
  }
  for (std::size_t k = 0; k < table.data.x.size(); ++k)
    other.table.further_columns[table.predictors[k]] = borrowed(table.data.x[k]);
  return other;
}

}  // namespace superlin::cli
