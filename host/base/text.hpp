// Small helpers for users' text, which is UTF-8.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace superlin::detail {

/// Bytes of the character that `text` begins with, or 0 if it is not valid UTF-8.
std::size_t utf8_length(std::string_view text);
bool is_utf8(std::string_view text);
std::size_t character_count(std::string_view text);
/// Safe on a terminal: control characters and broken bytes become spaces.
std::string printable(std::string_view text);
std::string_view trim(std::string_view text);
std::string lower_ascii(std::string_view text);
/// "1 row" or "2 rows".
std::string counted(std::size_t count, std::string_view one, std::string_view many);
/// "a, b, c", cut short where there are many.
std::string list_names(const std::vector<std::string>& names);
/// Levenshtein distance, where swapping two neighbours is one edit.
std::size_t edit_distance(std::string_view a, std::string_view b);
/// The candidate that the fewest edits turn into `name`.
std::string nearest_name(std::string_view name, const std::vector<std::string>& candidates);

}  // namespace superlin::detail
