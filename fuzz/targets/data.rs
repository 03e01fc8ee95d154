//! Any bytes are decoded, detected, read and written again without a crash.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    dollop::testing::convert(bytes);
});
