// The command line, as text: what was given for which option.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

namespace superlin::cli {

struct Arguments {
  std::string command;
  std::vector<std::string> positional;
  /// By name, with the dashes. A flag's text is empty; repeated lists are joined by commas.
  std::map<std::string, std::string, std::less<>> options;
  /// What to print in place of running: the help or the version.
  std::string message;

  [[nodiscard]] bool has(std::string_view option) const { return options.contains(option); }
  [[nodiscard]] std::optional<std::string> text(std::string_view option) const;
  [[nodiscard]] std::optional<double> number(std::string_view option) const;
  /// Every value of an option that may be repeated, and whose values may have commas.
  [[nodiscard]] std::vector<std::string> each(std::string_view option) const;
  /// Also reads 1e6.
  [[nodiscard]] std::optional<std::size_t> count(std::string_view option) const;
  /// The index of the option's value among `names`.
  [[nodiscard]] std::optional<std::size_t> choice(std::string_view option,
                                                  const std::vector<std::string>& names) const;

  /// Takes the defaults on a formula's "# options:" lines, where the command line leaves room.
  void add_defaults(std::string_view formula);
};

Arguments parse_arguments(std::vector<std::string> words);

/// `option` is for the message.
double parse_real(std::string_view text, std::string_view option);

}  // namespace superlin::cli
