// What comes of reading a table, as text that two ways of reading it must share.
#pragma once

#include <fmt/ranges.h>

#include "io/table/table.hpp"
#include "superlin/error.hpp"

namespace superlin::test {

inline std::string reading(const detail::Table& table, detail::TableRequest request,
                           bool allow_plain) {
  request.allow_plain = allow_plain;
  try {
    const detail::TableData data = table.read(request);
    std::string text = fmt::format("read {} {}", data.columns, fmt::join(data.notes, "|"));
    for (const detail::IdColumn& key : data.keys)
      text += fmt::format(" {} {}", fmt::join(key.ids, "|"), key.groups);
    return text;
  } catch (const InputError& error) {
    return error.what();
  }
}

}  // namespace superlin::test
