// The child of the chaos test. It prints back the lines that it reads, unless it is given an argument, and keeps a
// record that is true at whatever instant it is killed: RUN.in holds every byte that it took from its stdin, and
// RUN.out how many bytes it has printed for certain and how many at most.
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define LONGEST_PIECE 8192

// A kill from outside mostly finds it idle, so SIGUSR1 has it die in the middle of a line.
static volatile sig_atomic_t doomed;

static void doom(int number) {
  doomed = number;
}

// SIGUSR2 has it take memory and hang.
static void grow(int number) {
  static volatile char held[16 << 20];
  for (size_t at = 0; at < sizeof held; at += 4096) held[at] = number;
  for (;;) pause();
}

static ssize_t checked(ssize_t result, const char *call) {
  if (result >= 0) return result;
  perror(call);
  exit(70);
}

static int open_record(const struct timespec *start, const char *ending) {
  char path[256];
  const char *name = getenv("LINEGATE_PROCESS");
  snprintf(path, sizeof path, "%s-%012ld%09ld-%d.%s", name, start->tv_sec, start->tv_nsec, getpid(), ending);
  return checked(open(path, O_RDWR | O_CREAT | O_EXCL, 0600), "open");
}

// Reads and writes end anywhere, inside a character too.
static size_t piece(void) {
  return 1 + rand() % (rand() % 8 ? LONGEST_PIECE : 8);
}

static void note(int record, uint64_t certain, uint64_t at_most) {
  uint64_t counts[] = {certain, at_most};
  checked(pwrite(record, counts, sizeof counts, 0), "pwrite");
}

int main(int argc, char **argv) {
  signal(SIGUSR1, doom);
  signal(SIGUSR2, grow);
  struct timespec start;
  clock_gettime(CLOCK_MONOTONIC, &start);
  int out = open_record(&start, "out");
  int in = open_record(&start, "in");
  srand(atoi(getenv("SEED")));
  char bytes[LONGEST_PIECE];
  off_t taken = 0, printed = 0;
  // splice moves bytes from the pipe to the file in one call, so no kill can fall between reading and recording.
  for (ssize_t length; (length = checked(splice(0, NULL, in, NULL, piece(), 0), "splice")) > 0; taken += length) {
    if (argc > 1) continue;
    checked(pread(in, bytes, length, taken), "pread");
    char *newline = memrchr(bytes, '\n', length);
    for (off_t end = newline ? taken + (newline - bytes) + 1 : printed; printed < end;) {
      size_t size = piece();
      size = checked(pread(in, bytes, printed + size < end ? size : end - printed, printed), "pread");
      note(out, printed, printed + size);
      size = checked(write(1, bytes, size), "write");
      printed += size;
      note(out, printed, printed);
      if (doomed && bytes[size - 1] != '\n') raise(SIGKILL);
      // Slower than the gateway, so that faults find messages waiting and lines half printed.
      if (rand() % 4 == 0) usleep(200);
    }
  }
}
