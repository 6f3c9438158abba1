#include "cli/resume.hpp"

#include <filesystem>

namespace superlin::cli {

using namespace detail;

namespace {

std::string digest_of_file(const Bytes& file) {
  constexpr std::size_t kPiece = 16 << 20;
  std::string pieces;
  for (std::size_t at = 0; at < file.view().size(); at += kPiece) {
    pieces += digest(file.view().substr(at, kPiece));
    file.release(std::min(at + kPiece, file.view().size()));
  }
  return digest(pieces);
}

}  // namespace

std::optional<std::string> checkpoint_path(const Arguments& arguments) {
  if (const auto folder = arguments.text("--maps")) return *folder + "/superlin.checkpoint";
  const auto out = arguments.text(arguments.has("--starts-out") ? "--starts-out" : "--out");
  if (!out || *out == "-" ||
      (std::filesystem::exists(*out) && !std::filesystem::is_regular_file(*out)) ||
      out->starts_with("/dev/"))
    return std::nullopt;
  return *out + ".checkpoint";
}

RunInputs inputs_of(const Arguments& arguments, const Session& session, const std::string& formula,
                    std::string_view read_in_parts) {
  RunInputs inputs{{"model", formula}};
  for (const Bytes& file : session.files_read()) {
    inputs[file.name()] =
        file.name() == read_in_parts ? std::to_string(file.view().size()) : digest_of_file(file);
  }
  for (const auto& [option, value] : arguments.options) {
    if (option != "--resume" && option != "--threads") inputs[option] = value;
  }
  return inputs;
}

StartsJournal::StartsJournal(const std::string& path, const Arguments& arguments, Session& session,
                             const std::string& formula)
    : checkpoint_(
          session.leads() ? path : fmt::format("{}.{}", path, session.context().communicator->rank),
          [&arguments, &session, formula] {
            RunInputs inputs = inputs_of(arguments, session, formula);
            const Communicator* communicator = session.context().communicator;
            inputs["number of ranks"] =
                std::to_string(communicator == nullptr ? 1 : communicator->size);
            return inputs;
          }) {
  arguments.has("--resume") ? checkpoint_.resume() : checkpoint_.begin();
}

void StartsJournal::keep(std::string record) {
  constexpr double kSecondsBetweenSaves = 1;
  checkpoint_.add(std::move(record));
  if (age_.seconds() < saved_at_ + kSecondsBetweenSaves) return;
  checkpoint_.save();
  saved_at_ = age_.seconds();
}

}  // namespace superlin::cli
