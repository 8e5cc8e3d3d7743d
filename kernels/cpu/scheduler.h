// Prices vanilla contracts and keeps the lanes full while it does.
#pragma once

#include <functional>

#include "cpu/kernel.h"
#include "vanilla/contract.h"

using GoesOn = std::function<bool()>;

// What each of any number of threads runs to fill the order. A thread takes `share` rows at a time.
std::function<void(const GoesOn&)> work_for(const Order& order, const CpuKernel& kernel, long long share);
