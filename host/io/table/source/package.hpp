// A zip archive of XML parts, as a workbook is one, by libzip and expat.
#pragma once

#include <functional>
#include <memory>

#include "io/table/source/bytes.hpp"

struct zip;

namespace superlin::detail {

/// Names come without their namespace's prefix.
class XmlHandler {
 public:
  class Attributes {
   public:
    explicit Attributes(const char** pairs) : pairs_(pairs) {}
    /// Empty where it is absent.
    std::string_view operator[](std::string_view name) const;

   private:
    const char** pairs_;
  };

  virtual ~XmlHandler() = default;
  virtual void open(std::string_view element, const Attributes& attributes) = 0;
  virtual void close(std::string_view /*element*/) {}
  virtual void text(std::string_view /*piece*/) {}
};

class Package {
 public:
  explicit Package(Bytes bytes);

  [[nodiscard]] const std::string& name() const { return bytes_.name(); }
  [[nodiscard]] bool has(const std::string& part) const;
  [[nodiscard]] std::string_view first_part() const;
  void parse(const std::string& part, XmlHandler& handler) const;
  /// Calls `open` for each element.
  void scan(const std::string& part,
            const std::function<void(std::string_view, const XmlHandler::Attributes&)>& open) const;
  [[noreturn]] void fail(std::string_view cause) const;

 private:
  Bytes bytes_;
  std::shared_ptr<zip> archive_;
};

}  // namespace superlin::detail
