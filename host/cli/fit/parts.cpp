#include "cli/fit/parts.hpp"

#include <cmath>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "fit/collector.hpp"

namespace superlin::cli {
namespace {

using namespace detail;

/// A part stays under 32 MiB, above which malloc maps fresh pages for each.
constexpr std::size_t kBytesInAPart = 16 << 20, kMostFitsInAPart = 1 << 18, kFewestInParts = 64;

}  // namespace

FitParts::FitParts(const Arguments& arguments, Session& session, const std::string& formula,
                   const FitSource& source, const Starts& starts, const FitOptions& options)
    : source_(source),
      starts_(starts),
      options_(options),
      hashed_stack_(source.stack && session.leads() && checkpoint_path(arguments)
                        ? printable(arguments.positional[0])
                        : ""),
      most_in_a_part_(std::clamp<std::size_t>(
          kBytesInAPart / source.response_bytes() / source.points(), 1, kMostFitsInAPart)),
      checkpoint_(session.leads() ? checkpoint_path(arguments) : std::nullopt,
                  [&] {
                    return inputs_of(arguments, session, formula + digest(source.table.model),
                                     hashed_stack_);
                  }),
      run_(source.count(), most_in_a_part_, checkpoint_, session.context()) {
  const bool writes_files =
      arguments.has("--out") || arguments.has("--maps") || arguments.has("--starts-out");
  if (arguments.has("--resume") && !writes_files)
    refuse("--resume needs --out or --maps, or --starts-out, beside which the checkpoint lies");
  const bool is_joint = !options.shared.empty() || FunctionAccess::of(source.table.model).effects;
  if (is_joint || source.count() < kFewestInParts || !(writes_files || source.stack)) {
    RunInputs unused;
    hashed_stack_.clear();
    const bool is_resumable = writes_files && is_joint && session.context().communicator == nullptr;
    if (is_resumable) arguments.has("--resume") ? recall_best_point() : checkpoint_.begin();
    const bool has_many_starts =
        starts.count > 1 || starts.points.view().size() > source.table.model.parameters().size();
    if (const auto path = checkpoint_path(arguments);
        path && source.count() == 1 && !source.stack && options.shared.empty() && has_many_starts)
      journal_.emplace(*path, arguments, session, formula + digest(source.table.model));
    at_once_ = solve(0, source.count(), session.context(), unused);
    if (journal_ && (!session.leads() || Session::is_interrupted()))
      journal_->finish(!Session::is_interrupted());
    is_shared_run_over_ = is_resumable && !Session::is_interrupted();
    if (is_resumable && !is_shared_run_over_) keep_best_point();
    return;
  }
  if (arguments.has("--resume")) {
    run_.resume(
        [&](std::size_t first, std::size_t count) { return inputs_of_part(read(first, count)); });
  } else {
    checkpoint_.begin();
  }
  session.context().begin_work();
  run_.run([&](std::size_t first, std::size_t count, const Context& context,
               RunInputs& inputs) { return solve(first, count, context, inputs); },
           Session::is_interrupted);
}

// A shared fit has no parts that end before the others. Its checkpoint has the best point instead.
void FitParts::keep_best_point() {
  std::vector<double> solved;
  const std::size_t n = source_.table.model.parameters().size();
  for (std::size_t k = 0; k < at_once_->status.size(); ++k) {
    if (at_once_->status[k] != Status::skipped)
      solved.insert(solved.end(), &at_once_->parameters[k * n], &at_once_->parameters[k * n] + n);
  }
  if (std::ranges::all_of(solved, [](double x) { return std::isnan(x); })) return;
  Packer packer;
  packer(solved);
  checkpoint_.add(std::move(packer.bytes));
  checkpoint_.save();
}

void FitParts::recall_best_point() {
  checkpoint_.resume();
  checkpoint_.for_each_part([&](const std::string& bytes) {
    best_point_.clear();
    Unpacker{bytes.data()}(best_point_);
  });
}

RunInputs FitParts::inputs_of_part(const FitPart& part) const {
  if (hashed_stack_.empty()) return {};
  const auto digest_of = [](const auto& values) {
    return digest(std::string_view(reinterpret_cast<const char*>(values.data()),
                                   std::span(values).size_bytes()));
  };
  const Element element = part.data.y.raw().element;
  std::string all = element == Element::float64
                        ? digest_of(part.data.y.view())
                        : digest_of(part.stored) + std::to_string(static_cast<int>(element));
  all += digest_of(part.is_wanted);
  for (const Numbers& column : part.data.x) all += digest_of(column.view());
  return {{hashed_stack_, all}};
}

FitPart FitParts::read(std::size_t first, std::size_t count) {
  const std::size_t threads =
      options_.solver.threads > 0 ? options_.solver.threads : available_cores();
  const bool is_read = ahead_.valid() && fits_ahead_ == std::pair(first, count);
  if (!is_read) ahead_ = {};
  FitPart part = is_read ? ahead_.get() : source_.part(first, count, threads);
  // Parts have their full size where solving is quick, and only there does reading count.
  fits_ahead_ = {first + count, std::min(count, source_.count() - first - count)};
  if (source_.stack && threads > 1 && count == most_in_a_part_ && fits_ahead_.second > 0)
    ahead_ = std::async(std::launch::async, &FitSource::part, &source_, fits_ahead_.first,
                        fits_ahead_.second, threads);
  return part;
}

FitResult FitParts::solve(std::size_t first, std::size_t count, const Context& context,
                          RunInputs& inputs) {
  const std::size_t n = source_.table.model.parameters().size(), total = source_.count();
  const auto rows_of = [&](const Numbers& rows) {
    return Numbers(total > 1 && rows.view().size() == total * n
                       ? rows.view().subspan(first * n, count * n)
                       : rows.view());
  };
  Starts starts{rows_of(starts_.points), starts_.count, starts_.box,
                starts_.sampler,         starts_.seed,  starts_.log_scale};
  if (!best_point_.empty()) starts.points = best_point_;
  FitOptions options = options_;
  if (journal_) options.checkpoint = &journal_->checkpoint();
  options.bounds = {rows_of(options_.bounds.lower), rows_of(options_.bounds.upper)};
  options.solver.progress = [&](std::size_t done, std::size_t of) {
    return count == total ? options_.solver.progress(done, of)
                          : options_.solver.progress(
                                first + count * done / std::max<std::size_t>(of, 1), total);
  };
  FitPart part = read(first, count);
  inputs = inputs_of_part(part);
  Data& data = part.data;
  const std::vector<std::uint8_t>& is_wanted = part.is_wanted;
  const auto wanted = static_cast<std::size_t>(std::ranges::count(is_wanted, 1));
  // With nothing to fit, a fit of no points still gives the results their form.
  if (wanted == 0) {
    data = source_.data(first, 1);
    data.y = std::vector(data.points, std::nan(""));
  }
  FitResult result =
      run_fit(FunctionAccess::of(source_.table.model), data, starts, options, context);
  const std::size_t left_out = source_.stack ? wanted * source_.points_out_of_range
                               : first == 0  ? source_.points_out_of_range
                                             : 0;
  result.dropped_points =
      wanted == 0 || (source_.points_out_of_range > 0 && count < total && !source_.stack)
          ? 0
          : result.dropped_points - std::min(result.dropped_points, left_out);
  if (wanted < count && (context.communicator == nullptr || context.communicator->rank == 0))
    insert_unsolved(result, is_wanted, Status::skipped);
  return result;
}

void FitParts::for_each(const std::function<void(std::size_t, FitResult&)>& visit) {
  at_once_ ? visit(0, *at_once_) : run_.for_each_part(visit);
}

void FitParts::finish() {
  if (journal_ && !Session::is_interrupted()) journal_->finish(true);
  if (is_shared_run_over_ || run_.is_complete()) checkpoint_.remove();
}

}  // namespace superlin::cli
