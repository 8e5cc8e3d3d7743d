// What the C that ptx.py writes is built on.
#include <math.h>
#include <stdint.h>

#include "scheduler.h"

// An instruction reads and writes the member that has the name of its type.
typedef union {
  uint64_t u64;
  int64_t s64;
  double f64;
  uint32_t u32;
  int32_t s32;
  float f32;
  uint16_t u16;
  int16_t s16;
  uint8_t u8;
  int8_t s8;
  _Bool pred;
} Register;

#define BITS(bits) ((Register){bits})
#define SHARED ((uint64_t)block_shared_memory)

// A GPU faults on an access that is not aligned to its size.
int is_misaligned;
#define CHECK(address, size) is_misaligned |= (address) & ((size) - 1)
#define AT(address) (*(Register*)(address))

// A conversion to an integer saturates, and takes NaN to 0.
#define SATURATED(x, type, least, most) (x != x ? 0 : x <= least ? least : x >= most ? most : (type)x)
static int32_t to_s32(double x) { return SATURATED(x, int32_t, INT32_MIN, INT32_MAX); }
static int64_t to_s64(double x) { return SATURATED(x, int64_t, INT64_MIN, INT64_MAX); }

// Each digit of `choice` picks one of the eight bytes, or with its top bit, that byte's sign.
static uint32_t prmt(uint32_t low, uint32_t high, uint32_t choice) {
  uint32_t result = 0;
  for (int place = 0; place < 4; ++place, choice >>= 4) {
    const int8_t byte = ((uint64_t)high << 32 | low) >> 8 * (choice & 7);
    result |= (uint32_t)(uint8_t)(choice & 8 ? byte >> 7 : byte) << 8 * place;
  }
  return result;
}
