//! Compiles a pricing formula once, and calls it from Rust: `cargo run --example embed`.

use dollop::{Compiler, Purity, Settings, Value};

const FORMULA: &str = "prices -> prices |> filter($ > 0) |> map($ * rate()) |> sum / len";

fn main() -> Result<(), dollop::Error> {
    let program = Compiler::new()
        .function("rate", &[], Purity::Pure, |_| Ok(Value::Float(1.25)))
        .compile("formula.dol", FORMULA)?;

    let mut mean_price = program.start_with(Settings::new().max_memory(64 << 20))?;
    for prices in [&[4.0, -1.0, 12.0][..], &[2.0; 100_000]] {
        println!("{:?}", mean_price.call(&[prices.into()])?.as_number());
    }
    Ok(())
}
