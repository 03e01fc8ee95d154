//! Links the command at a fixed address on Linux.
//!
//! A position-independent executable has its tables of pointers patched at every start, most of them Cranelift's and
//! the regular expressions'. That copies over a hundred pages, which is more work than running a short script.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let is = |name: &str, wanted: &str| env::var(format!("CARGO_CFG_TARGET_{name}")).is_ok_and(|value| value == wanted);
    let is_static = env::var("CARGO_CFG_TARGET_FEATURE").is_ok_and(|features| features.contains("crt-static"));
    if is("OS", "linux") && is("ENV", "gnu") && is("ARCH", "x86_64") && !is_static {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
