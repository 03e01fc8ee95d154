//! Writes stack programs as people do: with shuffles, quotations, definitions and recursion, and mostly right types.

/// `<…>` stands for one of the choices of that rule.
const PROGRAM: &str = "\
.type 0 Pair(a, b)
.global 0 n
.global 1 q
.def 0 fn step(x) [arg(0) <flat> <flat>]
.def 1 fn divmod(a, b) leaves 2 [arg(0) arg(1) idiv arg(0) arg(1) mod]
.def 2 fn bi(x, p, q) leaves 2 [arg(0) arg(1) call arg(0) arg(2) call]
.def 3 fn times(x, n, q) [arg(1) 0 le if([arg(0)], [arg(0) arg(2) call arg(1) 1 minus arg(2) def(3) apply(3)])]
.def 4 fn fibs(n) leaves 2 [arg(0) 0 le if([0 1], [arg(0) 1 minus def(4) call swap over plus])]
.def 5 fn say(x) leaves 0 [arg(0) out]
.def 6 fn adder(k) [arg(0) $ plus]
.def 7 fn clamp(x: int, most?: int): int [arg(0) 0 lt if([0 return], [0]) drop arg(0) arg(1) coalesce([50]) min]
.def 8 fn size(self: Pair@0) [arg(0) field(a)]
.def 9 overloads size(8) else builtin(len)
.def 10 fn scaled(x) captures 1 [arg(0) arg(1, 0) times]
.def 11 fn swapped(a, b) leaves 2 [arg(1) arg(0)]
.def 12 fn extend(x) [arg(0) <flat>]
.def 13 fn fragment() [thunk([<flat>], 0, 1)]
.def 14 fn guarded(x, q) [arg(0) 3 gt if([arg(0) arg(1) apply(1) return], [0]) drop arg(0) <flat> arg(1) apply(1)]
.def 15 fn whole(x): int [arg(0) 4 mod 0 eq if([arg(0) 0.5 plus], [arg(0) <flat>])]
.def 16 fn thrice(x, q) [arg(0) 3 arg(1) apply_n]
.def 17 fn total(x, q) [arg(0) array(1) arg(1) sum_by]
args len 7 plus set_global(0) $ 3 plus set_global(1)
<statement> <statement> <statement>
<last>
";

/// The first choice of each rule leads to an end. A `step` takes an int and leaves one, and is also right on an open
/// thunk, which it extends. A `join` does so with two. The `plain` ones need a plain value.
const RULES: [(&str, &[&str]); 13] = [
    ("small", &["1", "2", "3", "5", "-4", "arg(2, 0)"]),
    (
        "step",
        &[
            "<small> plus",
            "<small> times",
            "<small> swap minus",
            "dup times 1000 mod",
            "<step> <step>",
            "<step> <step>",
            "dup <step> swap <step> <join>",
            "dup dup <step> rot <join> <join>",
            "<small> over <join> <join>",
            "dup <test> if([<flat>], [<flat>])",
            "dup <test> if([<flat>], [])",
            "<small> over over lt if([swap], []) minus",
            "7 def(1) call <join>",
            "def(7) call",
            "def(12) apply(1)",
            "func([arg(0) <plain>], 1, 1) call",
            "<small> func([arg(0) arg(1) <join>], 2, 1) call",
            "builtin(abs) call",
            "dup array(2) unpack(2) <join>",
            "<small> record(a, b) dup field(a) swap field(b) <join>",
            "<small> object(0, 2) def(9) call",
            "<int> <join>",
            "<fault>",
        ],
    ),
    ("flat", &["2 idiv", "3 times 1 plus", "drop 0", "dup plus", "neg", "<flat> <flat>", "<fault>"]),
    (
        "fault",
        &[
            "abs",
            "10 swap 3 mod idiv",
            "dup 2 mod 0 eq if([drop none], []) 1 plus",
            "[1, 2, 3] swap 4 mod index",
            "dup 9 ne assert drop",
        ],
    ),
    ("join", &["plus", "minus", "max", "swap minus", "swap drop", "times 1000 mod", "<step> plus", "bit_xor"]),
    ("test", &["2 mod 0 eq", "<small> lt", "<step> 3 gt", "0 gt not", "5 lt and([true])", "2 gt or([<small> 2 eq])"]),
    (
        "plain",
        &[
            "<step>",
            "<quotation> call",
            "<quotation> apply(1)",
            "def(0) call",
            "def(0) apply(1)",
            "<sealed> <sealed> def(2) call <join>",
            "4 <quotation> def(3) apply(3)",
            "3 <quotation> apply_n",
            "def(15) call",
            "<quotation> def(16) apply(2)",
            "<quotation> def(17) apply(2)",
            "$ dup <step> call <join>",
            "dup def(5) call",
            "dup <test> if([<plain>], [<plain>])",
            "dup <test> if([<quotation>], [<quotation>]) call",
            "dup <test> if([1 2], [dup 3]) <join> <join>",
            "set_local(0) local(0) <test> if([local(0) <plain> set_local(0)], []) local(0)",
            "set_local(1) scope([local(1) <test> if([<int> return], [0]) drop local(1) <step>])",
            "set_local(2) <list> $ local(2) <join> map sum",
            "<sealed> <sealed> array(2) swap func([arg(0) arg(1) call], 2, 1) fold",
            "<sealed> record(x, f) dup field(x) <step> record(..., x) unpack_fields(x, f) call",
            "<sealed> array(2) unpack(2) swap <step> swap call",
            "<sealed> swap def(11) call call",
            "<small> def(11) call <join>",
            "<quotation> def(14) apply(2)",
            "9 def(7) invoke(_, most = _)",
        ],
    ),
    (
        "quotation",
        &[
            "$ <step>",
            "$ <step>",
            "<sealed>",
            "$0 <step> $0 <join>",
            "$ thunk([dup plus], 0, 1) cat <step>",
            "thunk([arg(0) arg(1, 0) plus], 1, 1, [5])",
            "<small> def(6) call",
            "<sealed> <sealed> <fork>",
            "arg(2, 1)",
            "<small> def(6) call <step>",
            "$ def(13) call cat",
        ],
    ),
    ("fork", &["plus", "max", "minus <step>"]),
    (
        "sealed",
        &[
            "builtin(neg)",
            "$ <step> seal",
            "func([arg(0) <plain>], 1, 1)",
            "<small> func([arg(0) arg(1, 0) <join>], 1, 1, 1)",
            "<small> def(10, 1)",
            "<quotation> <quotation> compose",
            "<small> $ $ <join> apply(1)",
        ],
    ),
    ("int", &["<small>", "<small> <plain>", "<list> sum", "<list> 0 $ $ <join> fold", "6 def(4) call <join>"]),
    (
        "list",
        &[
            "[3, 1, 2]",
            "arg(2, 0) 40 times range",
            "<list> <quotation> map",
            "<list> $ <test> filter",
            "<list> dup $ $ <join> zip_with",
        ],
    ),
    (
        "statement",
        &["<int> out", "<int> <plain>", "<list> <quotation> map sum", "\"a\" none", "<int> 0.5 times print drop"],
    ),
];

/// What a program leaves on top.
const LAST: [&str; 8] = [
    "<int>",
    "<int> <plain>",
    "<list> 3 take",
    "<sealed>",
    "<int> def(6) call 1 plus",
    "arg(2, 1) 2 times",
    "$ <flat> <int> plus",
    "<int> $ [1] array(3)",
];

pub fn program(seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let text = PROGRAM.replace("<last>", LAST[random.usize(..LAST.len())]);
    expand(&text, 5, &mut random)
}

fn expand(text: &str, depth: usize, random: &mut fastrand::Rng) -> String {
    let Some((before, rest)) = text.split_once('<') else { return text.to_owned() };
    let (name, after) = rest.split_once('>').unwrap();
    let (_, choices) = RULES.iter().find(|(rule, _)| *rule == name).unwrap();
    let choice = choices[if depth == 0 { 0 } else { random.usize(..choices.len()) }];
    format!("{before}{}{}", expand(choice, depth.saturating_sub(1), random), expand(after, depth, random))
}
