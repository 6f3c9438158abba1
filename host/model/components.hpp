// Interchangeable parts of a model, such as the peaks of a spectrum or the terms of a decay.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// Parts of one shape, each as its own parameters. Entry j has the same role in every part.
using Components = std::vector<std::vector<std::size_t>>;
/// Parameter i takes the value of parameter `source[i]`.
using Rearrangement = std::vector<std::size_t>;

/// A part has its `linear` parameters too where every part of its shape has such.
std::vector<Components> find_components(const Function& model, std::span<const std::size_t> linear);
/// Part k takes the values of part `order[k]`.
void rearrange(const Components& parts, std::span<const std::size_t> order, Rearrangement& source);
/// Every other order of up to four parts, and the exchanges of two among more.
std::vector<Rearrangement> rearrangements(std::span<const Components> families, std::size_t n);

}  // namespace superlin::detail
