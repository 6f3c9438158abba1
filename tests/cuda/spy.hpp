// The CUDA module, with a look at each resident batch's design and a say in it.
#pragma once

#include "cuda/module/module.hpp"
#include "cuda/resident/engine.hpp"
#include "cuda/resident/interior/engine.hpp"

namespace superlin::test {

/// Runs another engine, and counts the problems that it leaves to the CPU.
class CountingEngine final : public detail::Engine, detail::RangeFeed {
 public:
  CountingEngine(std::unique_ptr<detail::Engine> engine, std::size_t& deferred)
      : engine_(std::move(engine)), deferred_(deferred) {}

  void run(const detail::Job& job) override {
    feed_ = job.ranges;
    engine_->run({job.batch, job.feed, job.go_on, this});
  }

 private:
  detail::RowRange take_rows(std::size_t most) override { return feed_->take_rows(most); }
  void put_back(detail::RowRange rows) override { feed_->put_back(rows); }
  detail::ThreadPool& pool() override { return feed_->pool(); }
  void advance(std::size_t problems) override { feed_->advance(problems); }
  void finish(const detail::ReducedResults& reduced) override {
    deferred_ += reduced.deferred.size();
    feed_->finish(reduced);
  }

  std::unique_ptr<detail::Engine> engine_;
  std::size_t& deferred_;
  detail::RangeFeed* feed_ = nullptr;
};

/// The CUDA module, for a class that changes some of it.
class Forwarder : public detail::GpuModule {
 public:
  std::unique_ptr<detail::Engine> open(const detail::Batch& batch, int device) override {
    return real_.open(batch, device);
  }
  Preparation prepare_blocks(const detail::Batch& batch, int device) override {
    return real_.prepare_blocks(batch, device);
  }
  std::unique_ptr<detail::Engine> open_blocks(const detail::Batch& batch, int device) override {
    return real_.open_blocks(batch, device);
  }
  std::unique_ptr<detail::ChainEngine> open_chains(const detail::Batch& batch,
                                                   const detail::Prepared* gaps,
                                                   int device) override {
    return real_.open_chains(batch, gaps, device);
  }
  std::vector<GpuInfo> devices() override { return real_.devices(); }
  void prove(int device) override { real_.prove(device); }
  Preparation prepare(const detail::Batch& batch, int device) override {
    return real_.prepare(batch, device);
  }
  Preparation prepare_chains(const detail::Batch& batch, const detail::Prepared* gaps,
                             int device) override {
    return real_.prepare_chains(batch, gaps, device);
  }
  Preparation prepare_subjects(const detail::Batch& batch, const core::EffectShape& shape,
                               detail::SubjectTask task, int device) override {
    return real_.prepare_subjects(batch, shape, task, device);
  }
  std::unique_ptr<detail::SubjectEngine> open_subjects(const detail::Batch& batch,
                                                       const core::EffectShape& shape,
                                                       detail::SubjectTask task,
                                                       int device) override {
    return real_.open_subjects(batch, shape, task, device);
  }
  Preparation prepare_screening(const detail::Batch& batch, const core::LinearShape& shape,
                                int device) override {
    return real_.prepare_screening(batch, shape, device);
  }
  std::unique_ptr<detail::ScreeningEngine> open_screening(const detail::Batch& batch,
                                                          const core::LinearShape& shape,
                                                          int device) override {
    return real_.open_screening(batch, shape, device);
  }
  Preparation prepare_interior(const detail::InteriorBatch& batch, int device) override {
    return real_.prepare_interior(batch, device);
  }
  std::unique_ptr<detail::InteriorEngine> open_interior(const detail::InteriorBatch& batch,
                                                        detail::ThreadPool& pool,
                                                        int device) override {
    return real_.open_interior(batch, pool, device);
  }

  void release() override { real_.release(); }
  int await_array(const void* array) override { return real_.await_array(array); }
  std::shared_ptr<double> allocate(int device, std::size_t count) override {
    return real_.allocate(device, count);
  }
  void copy(int device, void* to, const void* from, std::size_t bytes) override {
    real_.copy(device, to, from, bytes);
  }

 private:
  GpuModule& real_ = *superlin_gpu_module();
};

/// For calls on one thread.
class SpyModule : public Forwarder {
 public:
  std::function<void(gpu::Design&)> edit;
  /// Of the last batch.
  gpu::Design design;
  std::string source;
  /// Over all batches, the problems that were left to the CPU.
  std::size_t deferred = 0;
  int interior_batches = 0;

  std::unique_ptr<detail::Engine> open(const detail::Batch& batch, int device) override {
    const gpu::DeviceFacts facts(device);
    const std::optional<gpu::Design> chosen = gpu::Design::of(batch, facts);
    if (!chosen) throw std::logic_error("the batch needs the library path");
    design = *chosen;
    if (edit) edit(design);
    if (source.empty()) source = design.source(batch, *design.terms(batch));
    return std::make_unique<CountingEngine>(gpu::make_resident_engine(batch, facts, design),
                                            deferred);
  }

  std::unique_ptr<detail::InteriorEngine> open_interior(const detail::InteriorBatch& batch,
                                                        detail::ThreadPool& pool,
                                                        int device) override {
    if (source.empty()) source = gpu::interior_source(batch);
    ++interior_batches;
    return Forwarder::open_interior(batch, pool, device);
  }
};

/// What ptxas says of a kernel.
struct Resources {
  explicit Resources(const std::string& log, const std::string& kernel = "solve") {
    const std::size_t at = log.find("Function properties for " + kernel);
    const auto before = [&](std::string_view words) {
      const std::size_t end = log.find(words, at);
      return std::stoi(log.substr(log.rfind(' ', end - 1)));
    };
    stack_bytes = before(" bytes stack frame");
    spill_bytes = before(" bytes spill stores");
    spill_load_bytes = before(" bytes spill loads");
    registers = before(" registers");
  }
  int stack_bytes, spill_bytes, spill_load_bytes, registers;
};

}  // namespace superlin::test
