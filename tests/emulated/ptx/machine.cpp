#include "emulated/ptx/machine.hpp"

#include <span>

#include "emulated/device.hpp"
#include "emulated/ptx/lockstep.hpp"

namespace emulated::ptx {

struct Block {
  /// Who has touched two bytes of shared memory, and after which barrier.
  struct Touch {
    static constexpr unsigned kSeveral = ~0U;
    unsigned written_at = 0, writer = 0, read_at = 0, reader = 0;
  };

  const Module& module;
  const Launch& launch;
  std::vector<char> shared;
  std::vector<Touch> touches;
  unsigned barriers = 1;
  /// The allocation that was last used.
  std::span<const char> recent{};
  Traffic& traffic = device().traffic;
};

namespace {

using Stop = Thread::Stop;
using U64 = std::uint64_t;
constexpr unsigned kWarp = 32;

enum class Space { generic, global, shared, local, parameter, constant };

char* shared_memory(Thread& t, U64 offset, std::size_t size, bool writes) {
  Block& block = *t.block;
  require(offset + size <= block.shared.size(),
          "an access must lie within the block's shared memory");
  const auto me = t.get<unsigned>(kThreadIndex);
  for (U64 k = offset / 2; k <= (offset + size - 1) / 2; ++k) {
    auto& [written_at, writer, read_at, reader] = block.touches[k];
    require((written_at != block.barriers || writer == me) &&
                (!writes || read_at != block.barriers || reader == me),
            "threads that share memory need a barrier between them");
    if (writes) {
      written_at = block.barriers;
      writer = me;
    } else {
      reader = read_at == block.barriers && reader != me ? Block::Touch::kSeveral : me;
      read_at = block.barriers;
    }
  }
  return &block.shared[offset];
}

char* global_memory(Block& block, U64 address, std::size_t size) {
  char* at = reinterpret_cast<char*>(address);  // NOLINT(performance-no-int-to-ptr)
  const auto holds = [&] {
    return block.recent.data() <= at && at + size <= block.recent.data() + block.recent.size();
  };
  if (!holds()) block.recent = allocation_at(at);
  if (const auto table = block.module.tables.upper_bound(at);
      !holds() && table != block.module.tables.begin())
    block.recent = std::prev(table)->second;
  require(holds(), "a kernel must stay within the device's allocations");
  return at;
}

/// Local memory is the device's too, so it counts as global; parameters and constants do not.
template <Space kSpace>
char* memory(Thread& t, U64 address, std::size_t size, bool writes) {
  require(address % size == 0, "an access must be aligned");
  Block& block = *t.block;
  if constexpr (kSpace == Space::generic) {
    const U64 in_shared = address - reinterpret_cast<U64>(block.shared.data()),
              in_local = address - reinterpret_cast<U64>(t.local.data());
    const Span arguments = block.launch.kernel->parameters[0];
    if (in_shared < block.shared.size()) return shared_memory(t, in_shared, size, writes);
    if (in_local - arguments.offset < arguments.size) return &t.local[in_local];
    if (in_local < t.local.size()) return memory<Space::local>(t, in_local, size, writes);
  }
  if (kSpace == Space::shared)
    return shared_memory(t, static_cast<std::uint32_t>(address), size, writes);
  if (kSpace != Space::parameter && kSpace != Space::constant) block.traffic.global_bytes += size;
  if (kSpace != Space::local && kSpace != Space::parameter)
    return global_memory(block, address, size);
  require(address + size <= t.local.size(), "an access must lie within the thread's local memory");
  return &t.local[address];
}

template <Space kSpace, class T, int kCount>
void load(Thread& t, const Instruction& in) {
  T values[kCount];
  std::memcpy(values, memory<kSpace>(t, t.get<U64>(in.r[kCount]) + in.extra, sizeof values, false),
              sizeof values);
  for (int k = 0; k < kCount; ++k) t.set(in.r[k], values[k]);
}

template <Space kSpace, class T, int kCount>
void store(Thread& t, const Instruction& in) {
  T values[kCount];
  for (int k = 0; k < kCount; ++k) values[k] = t.get<T>(in.r[1 + k]);
  std::memcpy(memory<kSpace>(t, t.get<U64>(in.r[0]) + in.extra, sizeof values, true), values,
              sizeof values);
}

template <Space kSpace>
bool bind_access(const Statement& s, Instruction& in) {
  return with_type(s.modifiers.back(), [&]<class T>(T) {
    const int count = s.operands - 1;
    if (s.name == "ld") {
      in.run = count == 1   ? load<kSpace, T, 1>
               : count == 2 ? load<kSpace, T, 2>
                            : load<kSpace, T, 4>;
    } else {
      in.run = count == 1   ? store<kSpace, T, 1>
               : count == 2 ? store<kSpace, T, 2>
                            : store<kSpace, T, 4>;
    }
    return true;
  });
}

template <class T, bool kAdds>
void atomic(Thread& t, const Instruction& in) {
  T& there = *reinterpret_cast<T*>(
      memory<Space::global>(t, t.get<U64>(in.r[1]) + in.extra, sizeof(T), true));
  t.block->traffic.global_bytes += sizeof(T);
  const T old = there, value = t.get<T>(in.r[2]);
  there = kAdds ? old + value : std::min(old, value);
  t.set(in.r[0], old);
}

/// Real numbers are refused: their sum would depend on the order of the threads.
bool bind_atomic(const Statement& s, Instruction& in) {
  if (has(s, "u32"))
    in.run = has(s, "add") ? atomic<std::uint32_t, true> : atomic<std::uint32_t, false>;
  if (has(s, "u64")) in.run = has(s, "add") ? atomic<U64, true> : atomic<U64, false>;
  return in.run != nullptr && !has(s, "shared") && (has(s, "add") || has(s, "min"));
}

template <Space kSpace, int kSign>
void convert_address(Thread& t, const Instruction& in) {
  const char* base = kSpace == Space::shared  ? t.block->shared.data()
                     : kSpace == Space::local ? t.local.data()
                                              : nullptr;
  t.set(in.r[0], t.get<U64>(in.r[1]) + kSign * reinterpret_cast<U64>(base));
}

bool bind_conversion(const Statement& s, Instruction& in) {
  in.run = convert_address<Space::global, 1>;
  if (has(s, "shared"))
    in.run = has(s, "to") ? convert_address<Space::shared, -1> : convert_address<Space::shared, 1>;
  if (has(s, "local") || has(s, "param"))
    in.run = has(s, "to") ? convert_address<Space::local, -1> : convert_address<Space::local, 1>;
  return true;
}

void copy_spans(Thread& t, const std::vector<Span>& to, const std::vector<Span>& from) {
  for (std::size_t k = 0; k < to.size(); ++k)
    std::memcpy(&t.local[to[k].offset], &t.local[from[k].offset], to[k].size);
}

void call(Thread& t, const Instruction& in) {
  const Module& module = t.block->module;
  const Call& made = module.calls[in.extra];
  const Function& callee = module.functions.at(made.callee);
  copy_spans(t, callee.parameters, made.arguments);
  t.returns.push_back(t.next);
  t.next = &module.code[callee.entry];
}

void return_from(Thread& t, const Instruction&) {
  if (t.returns.empty()) {
    t.stop = Stop::exited;
    return;
  }
  const Module& module = t.block->module;
  t.next = t.returns.back();
  t.returns.pop_back();
  const Call& made = module.calls[t.next[-1].extra];
  copy_spans(t, made.results, module.functions.at(made.callee).results);
}

template <Stop kStop>
void stop(Thread& t, const Instruction&) {
  t.stop = kStop;
}

void run_until_stop(Thread& t) {
  U64 executed = 0, moves = 0, doubles = 0;
  for (t.stop = Stop::none; t.stop == Stop::none; ++executed) {
    const Instruction& in = *t.next++;
    ++t.registers[kClock];
    moves += in.is_move ? 1 : 0;
    doubles += in.is_double ? 1 : 0;
    if (((t.registers[in.guard] & 1) != 0) == in.guard_wanted) in.run(t, in);
  }
  t.block->traffic.instructions += executed;
  t.block->traffic.moves += moves;
  t.block->traffic.doubles += doubles;
}

bool have_ended(std::span<std::unique_ptr<Thread>> threads) {
  return std::ranges::all_of(threads, [](const auto& thread) { return thread == nullptr; });
}

/// A shuffle's operands are its result, a flag if it has one, the value, and the other lane's
/// distance or, in a broadcast, its number.
void shuffle(std::span<std::unique_ptr<Thread>> warp) {
  std::uint32_t values[kWarp];
  const Instruction& in = warp[0]->next[-1];
  for (unsigned lane = 0; lane < kWarp; ++lane)
    values[lane] = warp[lane]->get<std::uint32_t>(in.r[in.extra]);
  for (unsigned lane = 0; lane < kWarp; ++lane) {
    const unsigned from = warp[0]->stop == Stop::broadcast ? 0 : lane;
    warp[lane]->set(in.r[0], values[from ^ warp[lane]->get<unsigned>(in.r[in.extra + 1])]);
  }
}

void vote(std::span<std::unique_ptr<Thread>> warp) {
  const Instruction& in = warp[0]->next[-1];
  const bool some =
      std::ranges::any_of(warp, [&](const auto& t) { return (t->registers[in.r[1]] & 1) != 0; });
  for (const auto& lane : warp) lane->set(in.r[0], some);
}

/// Once every thread has stopped. All the lanes of a warp that goes on must have met.
void meet(Block& block, std::span<std::unique_ptr<Thread>> threads) {
  bool is_barrier = false;
  for (std::size_t first = 0; first < threads.size(); first += kWarp) {
    const auto warp = threads.subspan(first, std::min<std::size_t>(kWarp, threads.size() - first));
    if (have_ended(warp)) continue;
    for (const auto& lane : warp)
      require(lane != nullptr && warp[0] != nullptr && lane->stop == warp[0]->stop,
              "a warp's lanes must all reach a barrier or a shuffle");
    const Stop kind = warp[0]->stop;
    if (kind == Stop::shuffle || kind == Stop::broadcast) shuffle(warp);
    if (kind == Stop::vote) vote(warp);
    is_barrier = is_barrier || kind == Stop::warp_barrier || kind == Stop::block_barrier;
  }
  if (is_barrier) ++block.barriers;
}

}  // namespace

bool bind_machine(const Statement& s, Instruction& in) {
  if (s.name == "ld" || s.name == "st") {
    return has(s, "global")   ? bind_access<Space::global>(s, in)
           : has(s, "shared") ? bind_access<Space::shared>(s, in)
           : has(s, "local")  ? bind_access<Space::local>(s, in)
           : has(s, "param")  ? bind_access<Space::parameter>(s, in)
           : has(s, "const")  ? bind_access<Space::constant>(s, in)
                              : bind_access<Space::generic>(s, in);
  }
  if (s.name == "atom") return bind_atomic(s, in);
  if (s.name == "cvta") return bind_conversion(s, in);
  if (s.name == "bra")
    in.run = [](Thread& t, const Instruction& i) { t.next = &t.block->module.code[i.extra]; };
  if (s.name == "call") in.run = call;
  if (s.name == "ret") in.run = return_from;
  if (s.name == "bar" || s.name == "barrier")
    in.run = has(s, "warp") ? stop<Stop::warp_barrier> : stop<Stop::block_barrier>;
  if (s.name == "vote" && has(s, "any")) in.run = stop<Stop::vote>;
  if (s.name == "shfl" && (has(s, "bfly") || has(s, "idx"))) {
    in.run = has(s, "idx") ? stop<Stop::broadcast> : stop<Stop::shuffle>;
    in.extra = s.results;
  }
  return in.run != nullptr;
}

void Machine::run_block(Block& block, unsigned number) {
  const Launch& launch = block.launch;
  std::vector<std::unique_ptr<Thread>> threads(launch.threads);
  const auto start = [&](unsigned index) {
    if (spare_.empty())
      spare_.push_back(std::make_unique<Thread>(
          Thread{nullptr, module.registers, std::vector<char>(module.local_bytes, '\xFF'), {}}));
    Thread& t = *(threads[index] = std::move(spare_.back()));
    spare_.pop_back();
    t.block = &block;
    t.next = &module.code[launch.kernel->entry];
    t.set(kThreadIndex, index);
    t.set(kBlockIndex, number);
    t.set(kBlockThreads, launch.threads);
    t.set(kGridBlocks, launch.blocks);
    for (std::size_t k = 0; k < launch.arguments.size(); ++k)
      std::ranges::copy(launch.arguments[k], &t.local[launch.kernel->parameters[k].offset]);
  };
  std::ranges::fill(block.shared, '\xFF');
  ++block.barriers;
  std::vector<unsigned> order = in_device_order(launch.threads);
  for (bool first = true; first || !have_ended(threads); first = false) {
    const bool in_lockstep = device().order == Order::lockstep;
    for (unsigned index = 0; index < launch.threads && in_lockstep && first; ++index) start(index);
    for (unsigned index = 0; index < launch.threads && in_lockstep; index += kWarp)
      run_in_lockstep(module, joins_,
                      std::span(threads).subspan(index, std::min(kWarp, launch.threads - index)),
                      block.traffic);
    for (const unsigned index : order) {
      if (first && !in_lockstep) start(index);
      if (threads[index] == nullptr) continue;
      if (!in_lockstep) run_until_stop(*threads[index]);
      if (threads[index]->stop == Stop::exited) spare_.push_back(std::move(threads[index]));
    }
    meet(block, threads);
    if (device().order == Order::shuffled)
      std::rotate(order.begin(), order.begin() + block.barriers % order.size(), order.end());
  }
}

void Machine::run(const Launch& launch) {
  if (device().order == Order::lockstep && joins_.empty()) joins_ = find_joins(module);
  const std::size_t shared = module.shared_bytes + launch.dynamic_shared_bytes;
  Block block{module, launch, std::vector<char>(shared), std::vector<Block::Touch>(shared / 2 + 1)};
  for (const unsigned number : in_device_order(launch.blocks)) run_block(block, number);
}

}  // namespace emulated::ptx
