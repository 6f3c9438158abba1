#include "io/table/source/workbook.hpp"

#include <algorithm>
#include <charconv>
#include <filesystem>
#include <map>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/values/unicode.hpp"

namespace superlin::detail {
namespace {

namespace fs = std::filesystem;
using Attributes = XmlHandler::Attributes;

/// Of sheets, of links between parts, and of styles.
constexpr std::size_t kMostListed = 100'000;
constexpr std::size_t kMostSharedStrings = 20'000'000, kMostSharedBytes = 512 << 20;

struct Link {
  std::string type, part;
};

void require_few(const Package& package, std::size_t count) {
  if (count > kMostListed)
    refuse("{} has sheets or styles past the limit of {}", package.name(), kMostListed);
}

/// By id.
std::map<std::string, Link> links_of(const Package& package, const fs::path& part) {
  std::map<std::string, Link> links;
  const std::string file = part.parent_path() / "_rels" / part.filename().concat(".rels");
  package.scan(file, [&](std::string_view element, const Attributes& attributes) {
    if (element != "Relationship") return;
    const std::string_view type = attributes["Type"];
    links[std::string(attributes["Id"])] = {
        std::string(type.substr(type.rfind('/') + 1)),
        ("/" / part.parent_path() / attributes["Target"]).lexically_normal().relative_path()};
    require_few(package, links.size());
  });
  return links;
}

std::string part_of_type(const std::map<std::string, Link>& links, std::string_view type) {
  for (const auto& [id, link] : links) {
    if (link.type == type) return link.part;
  }
  return {};
}

Shown shown_by_code(std::string_view code) {
  std::string letters;
  for (std::size_t at = 0; at < code.size() && code[at] != ';'; ++at) {
    const char c = code[at];
    if (c == '"' || c == '[') {
      const std::size_t end = std::min(code.find(c == '"' ? c : ']', at + 1), code.size());
      // Brackets hold colours and locales, but also elapsed time.
      if (c == '[' && end > at + 1 &&
          code.substr(at + 1, end - at - 1).find_first_not_of("hmsHMS") == code.npos)
        return Shown::duration;
      at = end;
    } else if (c == '\\' || c == '_' || c == '*') {
      ++at;
    } else {
      letters += c;
    }
  }
  const auto has = [&](const char* any) { return letters.find_first_of(any) != letters.npos; };
  return has("ydYD")   ? Shown::date
         : has("hsHS") ? Shown::duration
         : has("mM")   ? Shown::date
         : has("%")    ? Shown::percentage
                       : Shown::number;
}

/// The formats that ECMA-376 numbers, East Asian ones included.
Shown shown_by_number(std::size_t id) {
  const auto within = [&](std::size_t low, std::size_t high) { return id >= low && id <= high; };
  if (within(18, 21) || within(32, 35) || within(45, 47)) return Shown::duration;
  if (within(14, 22) || within(27, 36) || within(50, 58)) return Shown::date;
  return within(9, 10) ? Shown::percentage : Shown::number;
}

std::vector<Shown> read_styles(const Package& package, const std::string& part) {
  std::map<std::size_t, Shown> own;
  std::vector<Shown> styles;
  bool of_cells = false;
  package.scan(part, [&](std::string_view element, const Attributes& attributes) {
    const std::size_t id = whole_in(attributes["numFmtId"]);
    if (element == "numFmt") own.try_emplace(id, shown_by_code(attributes["formatCode"]));
    if (element.ends_with("Xfs")) of_cells = element == "cellXfs";
    if (element == "xf" && of_cells)
      styles.push_back(own.contains(id) ? own[id] : shown_by_number(id));
    require_few(package, own.size() + styles.size());
  });
  return styles;
}

class SharedStrings final : public XmlHandler {
 public:
  explicit SharedStrings(Workbook& workbook) : workbook_(workbook) {}
  void open(std::string_view element, const Attributes&) override { item_.open(element); }
  void text(std::string_view piece) override { item_.add(workbook_.package, piece); }
  void close(std::string_view element) override {
    item_.close(element);
    if (element != "si") return;
    workbook_.strings += item_.text;
    workbook_.string_ends.push_back(workbook_.strings.size());
    item_.text.clear();
    if (workbook_.string_ends.size() > kMostSharedStrings ||
        workbook_.strings.size() > kMostSharedBytes) {
      refuse("{} has text past the limit of {} strings or {} MiB", workbook_.package.name(),
             kMostSharedStrings, kMostSharedBytes >> 20);
    }
  }

 private:
  Workbook& workbook_;
  CellText item_;
};

void require_workbook(const Package& package) {
  const std::string& name = package.name();
  if (package.has("content.xml") && package.has("mimetype"))
    refuse("{} is an OpenDocument .ods file: save it as .xlsx or CSV", name);
  if (package.has("xl/workbook.bin"))
    refuse("{} is a binary .xlsb workbook: save it as .xlsx or CSV", name);
  if (package.first_part().ends_with(".npy"))
    refuse("{} is a NumPy .npz archive: save the one array with numpy.save", name);
  if (!package.has("_rels/.rels"))
    refuse("{} is a zip archive, and no .xlsx workbook: unpack it first", name);
}

bool is_true(std::string_view flag) { return flag == "1" || flag == "true"; }

}  // namespace

// XML cannot hold control characters, so a workbook writes them as _x000D_, and a literal
// underscore before such a pattern as _x005F_.
void CellText::close(std::string_view element) {
  constexpr std::size_t kEscapeLength = 7;
  if (listens_) {
    std::size_t kept = run_begin_;
    for (std::size_t at = run_begin_; at < text.size(); ++kept) {
      const std::string_view next = std::string_view(text).substr(at, kEscapeLength);
      unsigned code = 0;
      const bool is_escape =
          next.size() == kEscapeLength && next.starts_with("_x") && next.ends_with('_') &&
          std::from_chars(&next[2], &next[6], code, 16).ptr == &next[6] && code < 128;
      text[kept] = is_escape ? static_cast<char>(code) : next[0];
      at += is_escape ? kEscapeLength : 1;
    }
    text.resize(kept);
  }
  in_guide_ = in_guide_ && element != "rPh";
  listens_ = false;
}

void CellText::add(const Package& package, std::string_view piece) {
  if (listens_) text += piece;
  if (text.size() > kMostCellBytes)
    refuse("{} has a cell past the limit of {} MiB", package.name(), kMostCellBytes >> 20);
}

Workbook::Workbook(const Bytes& bytes) : package(bytes) {
  require_workbook(package);
  const std::string main = part_of_type(links_of(package, ""), "officeDocument");
  std::map<std::string, Link> links = links_of(package, main);
  package.scan(main, [&](std::string_view element, const Attributes& attributes) {
    if (element == "workbookPr")
      counts_from_1904 = counts_from_1904 || is_true(attributes["date1904"]);
    if (element == "calcPr") awaits_calculation = is_true(attributes["fullCalcOnLoad"]);
    if (element != "sheet") return;
    // Each part is read at most once, however many sheets name it.
    const auto link = links.extract(std::string(attributes["id"]));
    if (!link.empty() && link.mapped().type == "worksheet" &&
        std::ranges::count(sheets, link.mapped().part, &Sheet::part) == 0)
      sheets.push_back({std::string(attributes["name"]), link.mapped().part,
                        attributes["state"].ends_with("idden")});
  });
  if (sheets.empty()) refuse("{} has no worksheet: it is not an .xlsx workbook", package.name());
  if (const std::string part = part_of_type(links, "styles"); package.has(part))
    styles = read_styles(package, part);
  if (const std::string part = part_of_type(links, "sharedStrings"); package.has(part)) {
    SharedStrings reader(*this);
    package.parse(part, reader);
  }
}

Sheets read_workbook(const Bytes& bytes, const TableOptions& options) {
  const auto workbook = std::make_shared<const Workbook>(bytes);
  std::vector<Workbook::Sheet> chosen = workbook->sheets;
  std::ranges::stable_sort(chosen, {}, &Workbook::Sheet::is_hidden);
  if (options.sheet) {
    std::vector<std::string> names;
    for (const Workbook::Sheet& sheet : workbook->sheets) names.push_back(sheet.name);
    std::erase_if(chosen, [&](const Workbook::Sheet& sheet) {
      return fold_case(trim(sheet.name)) != fold_case(trim(*options.sheet));
    });
    if (chosen.empty())
      refuse("--sheet {}: the sheets of {} are {}", printable(*options.sheet), bytes.name(),
             list_names(names));
  }
  Sheets sheets;
  for (const Workbook::Sheet& sheet : chosen)
    sheets.emplace_back(
        [=, decimal = options.decimal] { return read_sheet(*workbook, sheet, decimal); });
  return sheets;
}

}  // namespace superlin::detail
