#include "io/table/source/package.hpp"

#include <expat.h>
#include <zip.h>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/source/formats.hpp"

namespace superlin::detail {
namespace {

constexpr int kChunk = 1 << 16, kMostDepth = 64;
/// Expat holds a whole tag in memory.
constexpr std::size_t kMostTagBytes = 4 << 20;

std::string_view local(std::string_view name) { return name.substr(name.find(':') + 1); }

/// No exception may pass through expat, which is C.
struct Parsing {
  XML_Parser parser;
  const Package& package;
  XmlHandler& handler;
  std::exception_ptr thrown{};
  int depth = 0;
  std::size_t bytes_without_event = 0;

  template <class Call>
  static void guarded(void* data, Call call) {
    Parsing& parsing = *static_cast<Parsing*>(data);
    parsing.bytes_without_event = 0;
    try {
      if (!parsing.thrown) call(parsing);
    } catch (...) {
      parsing.thrown = std::current_exception();
      XML_StopParser(parsing.parser, XML_FALSE);
    }
  }

  void listen() {
    XML_SetUserData(parser, this);
    XML_SetStartElementHandler(parser, [](void* data, const char* name, const char** attributes) {
      guarded(data, [&](Parsing& p) {
        if (++p.depth > kMostDepth)
          p.package.fail(fmt::format("its XML is nested past the limit of {}", kMostDepth));
        p.handler.open(local(name), XmlHandler::Attributes(attributes));
      });
    });
    XML_SetEndElementHandler(parser, [](void* data, const char* name) {
      guarded(data, [&](Parsing& p) { --p.depth, p.handler.close(local(name)); });
    });
    XML_SetCharacterDataHandler(parser, [](void* data, const char* text, int size) {
      guarded(data, [&](Parsing& p) { p.handler.text({text, static_cast<std::size_t>(size)}); });
    });
    // No workbook has one, and its entities could expand without end.
    XML_SetStartDoctypeDeclHandler(
        parser, [](void* data, const char*, const char*, const char*, int) {
          guarded(data, [](Parsing& p) { p.package.fail("its XML declares a document type"); });
        });
  }
};

}  // namespace

std::string_view XmlHandler::Attributes::operator[](std::string_view name) const {
  for (const char** pair = pairs_; *pair != nullptr; pair += 2) {
    if (local(pair[0]) == name) return pair[1];
  }
  return {};
}

Package::Package(Bytes bytes) : bytes_(std::move(bytes)) {
  zip_source_t* source =
      zip_source_buffer_create(bytes_.view().data(), bytes_.view().size(), 0, nullptr);
  if (source == nullptr) throw std::bad_alloc();
  zip_t* archive = zip_open_from_source(source, ZIP_RDONLY, nullptr);
  if (archive == nullptr) {
    zip_source_free(source);
    fail("its zip archive is cut short");
  }
  archive_ = {archive, zip_discard};
}

void Package::fail(std::string_view cause) const {
  refuse("{} is a damaged .xlsx workbook, as {}: copy or save it again", name(), cause);
}

bool Package::has(const std::string& part) const {
  return zip_name_locate(archive_.get(), part.c_str(), ZIP_FL_NOCASE) >= 0;
}

std::string_view Package::first_part() const {
  const char* name = zip_get_name(archive_.get(), 0, 0);
  return name != nullptr ? name : "";
}

void Package::parse(const std::string& part, XmlHandler& handler) const {
  zip_stat_t facts{};
  if (zip_stat(archive_.get(), part.c_str(), ZIP_FL_NOCASE, &facts) != 0)
    fail(fmt::format("{} is absent", printable(part)));
  if (facts.size > kMostUnpackedBytes) refuse_unpacked_size(name());
  const std::unique_ptr<zip_file_t, int (*)(zip_file_t*)> file(
      zip_fopen_index(archive_.get(), facts.index, 0), zip_fclose);
  if (!file) fail(fmt::format("{} cannot be unpacked", printable(part)));
  const std::unique_ptr<XML_ParserStruct, void (*)(XML_Parser)> parser(XML_ParserCreate(nullptr),
                                                                       XML_ParserFree);
  if (!parser) throw std::bad_alloc();
  Parsing parsing{parser.get(), *this, handler};
  parsing.listen();
  std::string chunk(kChunk, '\0');
  for (zip_int64_t count = 1, left = static_cast<zip_int64_t>(facts.size); count > 0;) {
    count = zip_fread(file.get(), chunk.data(), kChunk);
    left -= count;
    if (count < 0 || left < 0) fail(fmt::format("{} cannot be unpacked", printable(part)));
    parsing.bytes_without_event += count;
    if (parsing.bytes_without_event > kMostTagBytes)
      fail(fmt::format("a tag is past the limit of {} MiB", kMostTagBytes >> 20));
    const XML_Status status =
        XML_Parse(parser.get(), chunk.data(), static_cast<int>(count), count == 0 ? 1 : 0);
    if (parsing.thrown) std::rethrow_exception(parsing.thrown);
    if (status != XML_STATUS_OK)
      fail(fmt::format("{} has broken XML ({})", printable(part),
                       XML_ErrorString(XML_GetErrorCode(parser.get()))));
  }
}

void Package::scan(
    const std::string& part,
    const std::function<void(std::string_view, const XmlHandler::Attributes&)>& open) const {
  struct Scanner final : XmlHandler {
    using Visit = std::function<void(std::string_view, const Attributes&)>;
    explicit Scanner(const Visit& visitor) : visit(visitor) {}
    void open(std::string_view element, const Attributes& attributes) override {
      visit(element, attributes);
    }
    const Visit& visit;
  } scanner(open);
  parse(part, scanner);
}

}  // namespace superlin::detail
