// One thread's memory for an order. Thousands of contracts each keep a few small arrays, and to free those
// one by one would hold up the end of the call.
#pragma once

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "cpu/kernel.h"

// It is freed all at once. It is not cleared, because some is never touched, and so costs no page.
class Arena {
 public:
  void* take(std::size_t bytes) {
    const std::size_t lines = bytes / sizeof(CacheLine) + 1;
    if (left_ < lines)
      next_ = blocks_.emplace_back(new CacheLine[left_ = std::max(lines, BLOCK_LINES)]).get();
    left_ -= lines;
    return std::exchange(next_, next_ + lines);
  }

 private:
  // Small enough for the allocator to keep, and not to map anew for each order.
  static constexpr std::size_t BLOCK_LINES = 1000;
  std::vector<std::unique_ptr<CacheLine[]>> blocks_;
  CacheLine* next_ = nullptr;
  std::size_t left_ = 0;
};

// It grows by half at least, so all that it has left behind is at most twice its size.
template <class Element>
class Room {
 public:
  Element* data() const { return elements_; }

  // The first `kept` elements stay as they are.
  Element* for_count(std::size_t count, Arena& arena, std::size_t kept = 0) {
    if (size_ >= count) return elements_;
    size_ = std::max(count, size_ + size_ / 2);
    Element* const larger = static_cast<Element*>(arena.take(size_ * sizeof(Element)));
    std::copy_n(elements_, kept, larger);
    return elements_ = larger;
  }

 private:
  Element* elements_ = nullptr;
  std::size_t size_ = 0;
};
