// The ends of a fit's starts in a checkpoint, a part for each.
#pragma once

#include "solve/sub_batch.hpp"
#include "superlin/checkpoint.hpp"

namespace superlin::detail {

class EndsJournal {
 public:
  /// Gives `ends` those that the checkpoint has, which may be null.
  EndsJournal(Checkpoint* checkpoint, SubBatch& ends) : checkpoint_(checkpoint), ends_(ends) {
    if (checkpoint == nullptr) return;
    checkpoint->for_each_part([&](const std::string& bytes) {
      Unpacker unpacker{bytes.data()};
      std::size_t k = 0;
      SubBatch end;
      unpacker(k), end.for_each_result(unpacker);
      if (k < ends.size() && end.x.size() * ends.size() == ends.x.size())
        ends.copy_result(k, end, 0);
    });
  }

  /// The file is brought up to date at most once a second.
  void keep(std::size_t k) {
    constexpr double kSecondsBetweenSaves = 1;
    if (checkpoint_ == nullptr) return;
    Packer packer;
    packer(k);
    const auto pack_row = [&](const auto& all) {
      const std::size_t width = all.size() / ends_.size();
      packer(std::vector(all.data() + k * width, all.data() + (k + 1) * width));
    };
    ends_.for_each_result(pack_row);
    checkpoint_->add(std::move(packer.bytes));
    if (age_.seconds() < saved_at_ + kSecondsBetweenSaves) return;
    checkpoint_->save();
    saved_at_ = age_.seconds();
  }

 private:
  Checkpoint* checkpoint_;
  SubBatch& ends_;
  Stopwatch age_;
  double saved_at_ = 0;
};

}  // namespace superlin::detail
