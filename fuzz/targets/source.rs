//! Any text is refused or runs, and runs alike with and without the optimizer.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| dollop_fuzz::compare_levels(text, dollop::testing::Language::Dollop));
