// From PTX's text to a Module.
#include <algorithm>
#include <deque>
#include <set>
#include <unordered_map>
#include <utility>

#include "emulated/device.hpp"
#include "emulated/ptx/module.hpp"

namespace emulated::ptx {
namespace {

constexpr std::size_t kAlignment = 16;

bool is_word(char c) { return std::isalnum(c) != 0 || std::strchr("_.%$:", c) != nullptr; }

std::deque<std::string> tokens_of(const std::string& text) {
  std::deque<std::string> tokens;
  for (std::size_t at = 0; at < text.size();) {
    const std::size_t begin = at++;
    if (text.compare(begin, 2, "//") == 0) {
      at = std::min(text.find('\n', at), text.size());
    } else if (std::isspace(text[begin]) == 0) {
      while (is_word(text[begin]) && at < text.size() && is_word(text[at])) ++at;
      tokens.push_back(text.substr(begin, at - begin));
    }
  }
  return tokens;
}

std::uint64_t literal_bits(const std::string& word) {
  const bool real = word.size() > 2 && word[0] == '0' && std::strchr("dDfF", word[1]) != nullptr;
  return real ? std::stoull(word.substr(2), nullptr, 16) : std::stoull(word, nullptr, 0);
}

std::size_t take(std::size_t& used, std::size_t size) {
  const std::size_t begin = used;
  used += (size + kAlignment - 1) / kAlignment * kAlignment;
  return begin;
}

class Parser {
 public:
  Parser(const std::string& text, Module& module) : tokens_(tokens_of(text)), module_(module) {
    module.registers.assign(kFixedRegisters, 1);
  }

  void parse() {
    while (!tokens_.empty()) {
      const std::string word = next();
      if (word == ".entry" || word == ".func") {
        function();
      } else if (word == ".global" || word == ".const" || word == ".shared") {
        variable(word);
      }
    }
    for (const int place : dynamic_) module_.registers[place] = module_.shared_bytes;
  }

 private:
  struct Declared {
    std::string name;
    std::size_t element = 1, size = 0;
  };

  std::string next() {
    require(!tokens_.empty(), "PTX must be whole");
    std::string word = std::move(tokens_.front());
    tokens_.pop_front();
    return word;
  }
  bool accept(std::string_view word) {
    if (tokens_.front() != word) return false;
    tokens_.pop_front();
    return true;
  }
  std::uint64_t number() { return accept("-") ? -literal_bits(next()) : literal_bits(next()); }

  int new_register(std::uint64_t value) {
    module_.registers.push_back(value);
    return static_cast<int>(module_.registers.size() - 1);
  }

  /// As in ".align 8 .b8 name[24]".
  Declared declaration() {
    Declared declared;
    while (declared.name.empty()) {
      const std::string word = next();
      if (word[0] == '.' && std::isdigit(word[2]) != 0)
        declared.element = std::stoi(word.substr(2)) / 8;
      if (word[0] != '.' && std::isdigit(word[0]) == 0) declared.name = word;
    }
    declared.size = declared.element;
    if (!accept("[")) return declared;
    declared.size *= tokens_.front() == "]" ? 0 : number();
    next();
    return declared;
  }

  Span local_variable() {
    const Declared declared = declaration();
    const Span span{take(module_.local_bytes, declared.size), declared.size};
    spans_[declared.name] = span;
    symbols_[declared.name] = new_register(span.offset);
    return span;
  }

  void variable(const std::string& space) {
    const auto [name, element, size] = declaration();
    if (space == ".shared") {
      symbols_[name] = new_register(take(module_.shared_bytes, size));
      if (size == 0) dynamic_.push_back(symbols_[name]);
      return;
    }
    std::vector<char> table(size);
    if (accept("=")) {
      accept("{");
      std::size_t at = 0;
      do {
        const std::uint64_t value = number();
        std::memcpy(&table.at(element * at++), &value, element);
      } while (accept(","));
      accept("}");
    }
    const char* address = table.data();
    symbols_[name] = new_register(reinterpret_cast<std::uintptr_t>(address));
    module_.tables[address] = std::move(table);
  }

  std::vector<Span> parameters() {
    std::vector<Span> spans;
    if (!accept("(")) return spans;
    while (!accept(")")) {
      spans.push_back(local_variable());
      accept(",");
    }
    return spans;
  }

  void function() {
    Function function{module_.code.size(), parameters(), {}};
    const std::string name = next();
    function.parameters = parameters();
    while (!accept("{")) {
      if (next() == ";") return;
    }
    module_.functions[name] = function;
    names_ = {{"%tid.x", kThreadIndex},
              {"%ctaid.x", kBlockIndex},
              {"%ntid.x", kBlockThreads},
              {"%nctaid.x", kGridBlocks},
              {"%globaltimer_lo", kClock}};
    for (int depth = 1; depth > 0;) {
      if (accept("{")) {
        ++depth;
      } else if (accept("}")) {
        --depth;
      } else {
        body_item();
      }
    }
    for (const auto& [at, label] : std::exchange(branches_, {}))
      module_.code[at].extra = labels_.at(label);
  }

  void body_item() {
    if (accept(".local") || accept(".param")) {
      local_variable();
    } else if (accept(".shared")) {
      variable(".shared");
    } else if (tokens_.front().ends_with(':')) {
      const std::string label = next();
      labels_[label.substr(0, label.size() - 1)] = static_cast<std::int64_t>(module_.code.size());
      return;
    } else if (tokens_.front()[0] != '.') {
      instruction();
    }
    while (next() != ";") {
    }
  }

  int operand() {
    if (tokens_.front() == "-" || std::isdigit(tokens_.front()[0]) != 0) {
      const std::uint64_t value = number();
      const auto [found, is_new] = literals_.try_emplace(value);
      return is_new ? found->second = new_register(value) : found->second;
    }
    const std::string name = next();
    if (symbols_.contains(name)) return symbols_[name];
    require(name.find('.') == std::string::npos || names_.contains(name),
            ("PTX: unknown register " + name).c_str());
    const auto [found, is_new] = names_.try_emplace(name);
    // A register that is read before it is written holds NaN.
    return is_new ? found->second = new_register(~std::uint64_t{0}) : found->second;
  }

  std::vector<Span> passed() {
    std::vector<Span> spans;
    if (!accept("(")) return spans;
    while (!accept(")")) {
      spans.push_back(spans_.at(next()));
      accept(",");
    }
    return spans;
  }

  void call(Instruction& in) {
    Call call{{}, passed(), {}};
    accept(",");
    call.callee = next();
    accept(",");
    call.arguments = passed();
    in.extra = static_cast<std::int64_t>(module_.calls.size());
    module_.calls.push_back(call);
  }

  void operands(Statement& statement, Instruction& in) {
    for (bool first = true; tokens_.front() != ";"; first = false) {
      const bool is_vector = accept("{"), is_address = accept("[");
      do {
        require(statement.operands < static_cast<int>(std::size(in.r)), "PTX: too many operands");
        in.r[statement.operands++] = operand();
      } while ((is_vector && accept(",")) || accept("|"));
      if (is_address && accept("+")) in.extra = static_cast<std::int64_t>(number());
      if (is_vector || is_address) next();
      if (first) statement.results = statement.operands;
      accept(",");
    }
  }

  void instruction() {
    Instruction in;
    if (accept("@")) {
      in.guard_wanted = !accept("!");
      in.guard = operand();
    }
    const std::string word = next();
    Statement statement{word.substr(0, word.find('.')), {}};
    for (std::size_t at = word.find('.'); at != std::string::npos;) {
      const std::size_t end = word.find('.', at + 1);
      statement.modifiers.push_back(word.substr(at + 1, end - at - 1));
      at = end;
    }
    if (statement.name == "bra") {
      branches_.emplace_back(module_.code.size(), next());
    } else if (statement.name == "call") {
      call(in);
    } else {
      operands(statement, in);
    }
    require(bind_machine(statement, in) || bind_arithmetic(statement, in),
            ("PTX: unknown instruction " + word).c_str());
    in.is_branch = statement.name == "bra";
    in.is_return = statement.name == "ret";
    in.is_move = statement.name == "mov";
    in.is_double = std::ranges::count(statement.modifiers, "f64") > 0 && statement.name != "mov" &&
                   statement.name != "ld" && statement.name != "st" && statement.name != "selp";
    module_.code.push_back(in);
  }

  std::deque<std::string> tokens_;
  Module& module_;
  std::unordered_map<std::string, int> symbols_, names_;
  std::unordered_map<std::uint64_t, int> literals_;
  std::unordered_map<std::string, Span> spans_;
  std::unordered_map<std::string, std::int64_t> labels_;
  std::vector<std::pair<std::size_t, std::string>> branches_;
  std::vector<int> dynamic_;
};

}  // namespace

Module::Module(const std::string& text) { Parser(text, *this).parse(); }

}  // namespace emulated::ptx
