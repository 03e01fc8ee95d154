//! Writes random stack programs of both dialects. They keep count of the stack, so that many pass the verifier, but
//! take no care over types. Those of [`idioms`] do, and so run to their end.

mod idioms;
#[cfg(feature = "cli")]
mod ways_in;

use dollop::testing::{self, Language, Setup, TestRun};
use dollop::{Compiler, Level};

use super::{
    MOST_DIFFERENCES, Reach, baseline, describe, first_difference, generate, hits_limit, is_shown, seeds, shown,
};

#[test]
fn idiomatic_stack_programs_run_alike_when_translated() {
    let reach = compare_with_translation(200, idioms::program);
    assert!(reach.share("succeeded") > 0.6 && reach.share("failed in a call") > 0.05, "the generator has decayed");
    assert!(reach.share("translated") > 0.85, "the translation is out of reach");
    assert!(reach.share("ran a vector kernel") > 0.1, "the kernels are out of reach");
}

#[test]
fn careless_stack_programs_run_alike_when_translated() {
    let reach = compare_with_translation(600, |seed| random_words(fastrand::Rng::with_seed(!seed), false));
    assert!(reach.share("translated") > 0.6, "the translation is out of reach");
}

#[test]
fn compiled_code_in_the_free_dialect_runs_alike_when_translated() {
    let free = |seed| listing(seed, Level::O0).replacen(".regular", "", 1);
    assert!(compare_with_translation(30, free).share("translated") > 0.6, "the translation is out of reach");
}

/// `-O0` runs a program as it is written, and the other levels its translation. Until that is optimized, it must also
/// have the very same fault.
fn compare_with_translation(count: u64, write: impl Fn(u64) -> String) -> Reach {
    let (mut reach, mut differences) = (Reach::default(), Vec::new());
    for seed in seeds(count) {
        let text = shown(seed, write(seed));
        if let Some((setup, how)) = first_difference(&text, Language::Stack, seed, &mut reach) {
            differences.push(describe(seed, &text, Language::Stack, &setup, how));
        } else if let Ok(written) = baseline(&text, Language::Stack)
            && !hits_limit(&written)
        {
            match testing::run_translation(&text, &Setup::default()).map(|translated| outcome(&translated)) {
                Ok(translated) if translated == outcome(&written) => reach.note("translated"),
                Ok(translated) => differences.push(format!(
                    "=== seed {seed}\n{text}--- as written\n{}\n--- translated\n{translated}",
                    outcome(&written)
                )),
                Err(reason) if is_shown() => println!("# not translated: {reason}"),
                Err(_) => {}
            }
        }
        if differences.len() == MOST_DIFFERENCES {
            break;
        }
    }
    println!("{reach}");
    assert!(differences.is_empty(), "\n{}", differences.join("\n"));
    reach
}

fn outcome(run: &TestRun) -> String {
    format!("{}{}", run.printed, run.failure.as_ref().map(ToString::to_string).unwrap_or_default())
}

/// Declarations for the words to name.
const HEADER: &str = "\
.type 0 Shape
.type 1 Circle(r) <: Shape@0
.global 0 g
.def 0 fn area(self: Circle@1): num [arg(0) field(r)]
.def 1 overloads \"+\"(area@0) else builtin(len)
.def 2 fn(a, b?) captures 1 [arg(0) arg(1, 0) plus]
.def 3 fn(...r) [arg(0)]
";

/// How many values they take and leave, and the words, with `|` between them.
const WORDS: [(usize, usize, &str); 11] = [
    (
        0,
        1,
        r#"0|1|2|3|-1|2.5|nan|true|false|none|"a"|""|[1, 2, 3]|[0.5, 1.5]|[]|[[1], "a"]|{r: 1}|9223372036854775807"#,
    ),
    (0, 1, "$|$|$0|$1|$1..|$...|builtin(neg)|builtin(map)|builtin(sum)|def(0)|def(1)|def(3)|arg(2, 0)|300 range"),
    (1, 0, "drop|out|discard|set_global(0)"),
    (
        1,
        1,
        "neg|not|seal|seal|seal|fork|field(r)|interpolate(1)|array(1)|splice(...)|record(r)|record(...)|object(1, 1)",
    ),
    (
        1,
        1,
        "sum|len|range|first|sort|str|arity|type|dict|keys|print|def(2, 1)|check(x: [int]?)|apply(0)|invoke(0)|call",
    ),
    (1, 2, "dup|unpack(2)|unpack_rest(1)|unpack_fields(r, r)"),
    (2, 1, "plus|plus|minus|times|idiv|pow|adjoin|eq|lt|index|array(2)|splice(_, ...)|record([])|extended(plus, 1)"),
    (2, 1, "compose|cat|cat|call|apply(1)|invoke(1)|feed(1)|invoke(...)|invoke(data)|invoke(a = _)|map|filter|append"),
    (2, 2, "swap"),
    (3, 3, "rot|drop over"),
    (3, 1, "call|apply(2)|invoke(2)|invoke(_, ...)|feed(2)|fold|scan|zip_with|set|liftA2|beside|apply_n"),
];

pub fn program(seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let is_regular = random.bool();
    random_words(random, is_regular)
}

fn random_words(random: fastrand::Rng, is_regular: bool) -> String {
    let mut writer = Writer { random, is_regular };
    let main = writer.block(&mut vec!["1".into()], 0, 1, 3);
    format!("{}{HEADER}1 set_global(0)\n{main}\n", if is_regular { ".regular\n" } else { "" })
}

/// The compiled code of a generated program, with a word or two changed for others of the same stack effect. Unlike
/// random code, it gets as far as real loops and calls before it goes wrong.
pub fn mutant(seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(!seed);
    let listing = listing(seed, if random.bool() { Level::O0 } else { Level::O1 });
    let mut words: Vec<&str> = listing.split(' ').collect();
    let class_of = |word: &str| {
        let word = if word.starts_with("arg(") || word.starts_with("local(") || word.parse::<f64>().is_ok() {
            "0"
        } else {
            word
        };
        WORDS.iter().position(|(.., words)| words.split('|').any(|known| known == word))
    };
    for _ in 0..random.usize(1..3) {
        let known = (0..words.len()).filter_map(|at| Some((at, class_of(words[at])?)));
        let known: Vec<_> =
            known.filter(|(at, _)| !words[*at].contains(',') && words[*at].matches(')').count() < 2).collect();
        let Some((at, class)) = random.choice(known) else { break };
        let alike = WORDS.iter().filter(|(takes, leaves, _)| (*takes, *leaves) == (WORDS[class].0, WORDS[class].1));
        let others = alike.flat_map(|(.., words)| words.split('|')).filter(|word| !word.contains("def("));
        words[at] = random.choice(others.collect::<Vec<_>>()).unwrap();
    }
    words.join(" ")
}

/// The compiled code of a generated program.
fn listing(seed: u64, level: Level) -> String {
    let compiled = Compiler::new().level(level).compile("test", &generate::program(seed).to_string());
    compiled.map_or(String::new(), |program| program.stack_code())
}

struct Writer {
    random: fastrand::Rng,
    is_regular: bool,
}

impl Writer {
    /// Words that find `height` values and leave `leaves`. `slots` are the words that read this frame.
    fn block(&mut self, slots: &mut Vec<String>, mut height: usize, leaves: usize, depth: usize) -> String {
        let mut words = Vec::new();
        for _ in 0..self.random.usize(0..3 + 3 * depth) {
            let (takes, gives, word) = self.word(slots, depth);
            if takes <= height {
                height = height - takes + gives;
                if word.starts_with("set_local") {
                    slots.push(word.replace("set_", ""));
                }
                words.push(word);
            }
        }
        let joins = ["drop", "plus", "array(2)", "apply(1)"];
        words
            .extend((leaves..height).map(|left| if left == 0 { "drop" } else { joins[self.random.usize(..4)] }.into()));
        words.extend((height..leaves).map(|_| self.random.choice(&*slots).unwrap().clone()));
        words.join(" ")
    }

    fn word(&mut self, slots: &[String], depth: usize) -> (usize, usize, String) {
        match self.random.usize(..20) {
            0..4 => (0, 1, self.random.choice(slots).unwrap().clone()),
            4 => (1, 0, format!("set_local({})", self.random.usize(..2))),
            5..9 if depth > 0 => self.word_with_block(slots, depth - 1),
            _ => {
                let (takes, leaves, words) = self.random.choice(WORDS).unwrap();
                let word = self.random.choice(words.split('|').collect::<Vec<_>>()).unwrap();
                (
                    takes,
                    leaves,
                    if self.is_regular && matches!(word, "call" | "cat") { "swap drop" } else { word }.into(),
                )
            }
        }
    }

    fn word_with_block(&mut self, slots: &[String], depth: usize) -> (usize, usize, String) {
        let (argc, captures) = (self.random.usize(..3), self.random.usize(..2));
        let retc = if self.is_regular { 1 } else { [1, 1, 1, 0, 2][self.random.usize(..5)] };
        let logic = self.random.choice(["and", "or", "coalesce"]).unwrap();
        let frame = |captures: usize, others: &[&str]| -> Vec<String> {
            let slots = (0..argc).map(|slot| format!("arg({slot})")).chain((0..captures).map(|_| "arg(1, 0)".into()));
            slots.chain(others.iter().map(|word| word.to_string())).collect()
        };
        let kind = self.random.usize(..8);
        let mut block = |slots: &[String], height, leaves| self.block(&mut slots.to_vec(), height, leaves, depth);
        match kind {
            0 => (argc + 1, retc, format!("1 eq if([{}], [{}])", block(slots, argc, retc), block(slots, argc, retc))),
            1 => (1, 1, format!("{logic}([{}])", block(slots, 0, 1))),
            2 => (0, 1, format!("scope([{}])", block(&[slots, &["2 return".into()]].concat(), 0, 1))),
            3 => (argc + 1, 1, format!("lazy({logic}, [{}], {argc}, 1)", block(&frame(0, &["true"]), 0, 1))),
            4 => {
                let stages = ["300 range", "arg(0) arg(1) map", "arg(0) arg(1) filter sum"];
                let body = block(&frame(0, &stages[..if argc == 2 { 3 } else { 1 }]), 0, retc);
                (argc, retc, format!("fused({}, [{body}], {argc}, {retc})", ["pure", "guess"][captures]))
            }
            5 => {
                let body = block(&frame(1, &["shared(0)", "shared(1..)", "rest"]), captures, retc);
                (0, retc, format!("thunk([{body}], {argc}, {retc}, [5])"))
            }
            _ => (
                captures,
                1,
                format!("func([{}], {argc}, {retc}, {captures})", block(&frame(captures, &["1"]), 0, retc)),
            ),
        }
    }
}
