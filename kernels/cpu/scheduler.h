// Prices vanilla contracts on one thread, and keeps the lanes full while it does.
#pragma once

#include <atomic>
#include <functional>

#include "cpu/kernel.h"
#include "vanilla/contract.h"

// Takes runs of `share` contracts from `next_row` until none is left, or until `goes_on` says no.
void work_through(const Order& order, const CpuKernel& kernel, std::atomic<long long>& next_row,
                  long long share, const std::function<bool()>& goes_on);
