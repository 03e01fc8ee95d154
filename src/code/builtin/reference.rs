//! Makes `docs/builtins.md` from the table. The test of the docs then runs every example in it.

use std::fmt::Write;

use super::Builtin;

const INTRODUCTION: &str = r#"# Builtins

<!-- Made from src/code/builtin/table.rs. To make it again: UPDATE=1 cargo test --lib reference -->

`dollop doc NAME` shows one of these entries. The constants are `pi`, `inf` and `nan`.

- A builtin is exact: too few or too many arguments are `error[arity]`. Each can be given by its name.
- `f`, `g`, `h`, `p` and `key` are function parameters, `v` is plain, and all others want data: a function there
  makes a fork, so `sqrt(sum)` is `xs -> sqrt(sum(xs))`.
- A wrong type is `error[type]`. A value that makes no sense, such as a negative count or an empty array for `mean`, is
  `error[value]`. An int result that does not fit is `error[overflow]`.
- A parameter `[a] | str` takes a string as the sequence of its characters, each a string of one code point. What
  selects or reorders them gives a string: `sort("cab")` is `"abc"`, and `map("ab", ord)` is `[97, 98]`.
- Callbacks run in order, first element to last, as far as effects can tell.

| in a signature | means |
| --- | --- |
| `name?: T`, `...name: T` | optional; any number of arguments |
| `a`, `b`, `c` | any type, the same throughout |
| `T?`, `T \| U` | `T` or `none`; either |
| `deep T` | a `T`, or arrays of them at any depth, which the builtin reaches into as arithmetic does |
| `same` | the type of the first argument |

| topic | builtins |
| --- | --- |
"#;

const CONCLUSION: &str = r#"
## The order of a sum

Floats are summed in one fixed order, so that every processor and thread count gives the same bits. The array is cut
into blocks of 4096. In a block, element i is added to lane i mod 16, each lane starting at `0.0`. The 16 lanes are added
from left to right, and then the blocks. `fold(xs, 0, (+))` adds strictly from the left.

## The prelude

These are ordinary curried functions, written in Dollop and visible everywhere.

```dollop
identity(1)  # => 1
map([1, 2], constant(0))  # => [0, 0]
flip((-), 1, 10)  # => 9
on((+), len, "ab", "c")  # => 3
map([1, -2], choose($ > 0, identity, constant(0)))  # => [1, 0]
```

`memo(x, needs, f)` is a recursion that works out each answer once. `needs(x)` gives the array of the arguments that the
answer for `x` depends on, and `f(x, answers)` gives that answer from theirs. Arguments are found again by `==`, and one
that depends on itself is `error[limit]`.

```dollop
memo(90, n -> if n < 2 { [] } else { [n - 1, n - 2] }, (n, before) -> max(sum(before), min(n, 1)))  # => 2880067194370816120
```
"#;

fn page() -> Result<String, std::fmt::Error> {
    let builtins = Vec::from_iter(Builtin::visible());
    let topics = builtins.chunk_by(|a, b| a.topic() == b.topic());
    let mut page = INTRODUCTION.to_owned();
    for topic in topics.clone() {
        let link = |builtin: &Builtin| format!("[{}](#{})", builtin.name(), builtin.name().to_lowercase());
        writeln!(page, "| {} | {} |", topic[0].topic(), topic.iter().map(link).collect::<Vec<_>>().join(" "))?;
    }
    for topic in topics {
        writeln!(page, "\n## {}", topic[0].topic())?;
        for builtin in topic {
            writeln!(page, "\n### {}\n\n`{}`\n\n{}\n\n```dollop", builtin.name(), builtin.heading(), builtin.help())?;
            builtin.examples().iter().try_for_each(|(code, result)| writeln!(page, "{code}  # => {result}"))?;
            writeln!(page, "```")?;
        }
    }
    Ok(page + CONCLUSION)
}

#[test]
fn the_reference_is_current() {
    let (path, page) = (concat!(env!("CARGO_MANIFEST_DIR"), "/docs/builtins.md"), page().unwrap());
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == page, "run `UPDATE=1 cargo test --lib reference`");
}
