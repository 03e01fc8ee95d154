//! Turns a draft into tile code: drops what is unused, threads steps through the accumulator, and shares out storage.

use super::code::{ChainOp, ChainStep, Instruction, Pass, Reg, TileCode};
use super::draft::{Action, Change, Draft};

pub fn assemble(draft: Draft) -> TileCode {
    let registers = draft.changes.len();
    let mut body = with_loads(without_unused([draft.splits, draft.body].concat(), registers));
    let last_reads = last_reads(&body, registers);
    let (homes, tiles) = homes(&body, &draft.changes, &last_reads);
    let mut is_read: Vec<bool> = last_reads.iter().map(Option::is_some).collect();
    draft.prologue.iter().flat_map(|pass| pass.operands).for_each(|reg| is_read[reg.index()] = true);
    let constants = (0..).map(Reg).zip(draft.changes).filter_map(|(reg, change)| match change {
        Change::Never(bits) if is_read[reg.index()] => Some((reg, bits)),
        _ => None,
    });
    let mut code =
        TileCode { prologue: draft.prologue, constants: constants.collect(), homes, tiles, ..TileCode::default() };
    for instruction in &mut body {
        if matches!(instruction.action, Action::ChainStep(_)) {
            instruction.to.take_if(|to| last_reads[to.index()].is_none());
        }
    }
    link(&body, &mut code);
    code
}

fn without_unused(mut body: Vec<Instruction<Action>>, registers: usize) -> Vec<Instruction<Action>> {
    let mut used = vec![false; registers];
    body.reverse();
    body.retain(|instruction| {
        let needed = match (instruction.action, instruction.to) {
            (Action::ChainStep(ChainOp::Prefetch), _) => used[instruction.operands[1].index()],
            (Action::ChainStep(_), Some(to))
            | (Action::Pass(Pass::Split(_) | Pass::Source(_) | Pass::Gather(_) | Pass::Math(_)), Some(to)) => {
                used[to.index()]
            }
            _ => true,
        };
        if needed {
            for reg in &instruction.operands {
                used[reg.index()] = true;
            }
        }
        needed
    });
    body.reverse();
    body
}

/// Sees to it that each step finds its first operand in the accumulator, and then forgets that operand.
fn with_loads(body: Vec<Instruction<Action>>) -> Vec<Instruction<Action>> {
    let (mut threaded, mut accumulator) = (Vec::new(), None);
    for mut instruction in body {
        let Action::ChainStep(op) = &mut instruction.action else {
            accumulator = None;
            threaded.push(instruction);
            continue;
        };
        let [x, a, _] = &mut instruction.operands;
        if op.takes_accumulator() && accumulator != Some(*x) {
            if accumulator == Some(*a)
                && let Some(flipped) = op.flipped()
            {
                *op = flipped;
                *a = *x;
            } else {
                let operands = [Reg::ZERO, *x, Reg::ZERO];
                threaded.push(Instruction { action: Action::ChainStep(ChainOp::Load), to: None, operands });
                accumulator = Some(*x);
            }
        }
        *x = Reg::ZERO;
        accumulator = instruction.to.or(accumulator);
        threaded.push(instruction);
    }
    threaded
}

/// For each register, the last instruction that needs it in memory. An inner loop needs until its end what it
/// reads from outside.
fn last_reads(body: &[Instruction<Action>], registers: usize) -> Vec<Option<usize>> {
    let (mut last, mut written) = (vec![None; registers], vec![0; registers]);
    let mut begins = Vec::new();
    for (at, instruction) in body.iter().enumerate() {
        for reg in &instruction.operands {
            last[reg.index()] = Some(at);
        }
        if let Some(to) = instruction.to {
            written[to.index()] = at;
        }
        match instruction.action {
            Action::Pass(Pass::Begin { .. }) => begins.push(at),
            Action::Pass(Pass::Again { .. }) => {
                let begin = begins.pop().expect("inner loops nest");
                let read = body[begin..at].iter().flat_map(|inner| inner.operands);
                read.filter(|reg| written[reg.index()] < begin).for_each(|reg| last[reg.index()] = Some(at));
            }
            _ => {}
        }
    }
    last
}

/// Registers take turns in as few tiles as they can, to stay in the cache. No result shares with its operands.
fn homes(body: &[Instruction<Action>], changes: &[Change], last_reads: &[Option<usize>]) -> (Vec<Option<u32>>, usize) {
    let mut homes = vec![None; changes.len()];
    // For each tile, the last instruction that needs what it now holds.
    let mut busy_until: Vec<usize> = Vec::new();
    for (at, instruction) in body.iter().enumerate() {
        let Some(to) = instruction.to.filter(|to| changes[to.index()] == Change::EachElement) else { continue };
        let needed_until = last_reads[to.index()];
        if needed_until.is_none() && matches!(instruction.action, Action::ChainStep(_)) {
            continue;
        }
        let free = busy_until.iter().position(|&until| until < at).unwrap_or(busy_until.len());
        busy_until.resize(busy_until.len().max(free + 1), 0);
        busy_until[free] = needed_until.unwrap_or(at);
        homes[to.index()] = Some(free as u32);
    }
    (homes, busy_until.len())
}

/// Gathers runs of steps into chains, and tells the ends of each inner loop about each other.
fn link(body: &[Instruction<Action>], code: &mut TileCode) {
    let mut begins = Vec::new();
    for run in body.chunk_by(|a, b| matches!((a.action, b.action), (Action::ChainStep(_), Action::ChainStep(_)))) {
        let Instruction { action, mut to, mut operands } = run[0];
        let here = code.body.len();
        let action = match action {
            Action::ChainStep(_) => {
                let (steps, prefetches) = (code.steps.len(), code.prefetches.len());
                for step in run {
                    push_step(step, code);
                }
                to = None;
                operands = [Reg::ZERO; 3];
                Pass::Chain { steps: (steps, code.steps.len()), prefetches: (prefetches, code.prefetches.len()) }
            }
            Action::Pass(pass @ Pass::Begin { .. }) => {
                begins.push(here);
                pass
            }
            Action::Pass(Pass::Again { .. }) => {
                let begin = begins.pop().expect("inner loops nest");
                code.body[begin].action = Pass::Begin { end: here };
                Pass::Again { begin }
            }
            Action::Pass(pass @ Pass::Append(sink, element)) => {
                if element.size() == 8 && operands[2] == Reg::ALL && code.homes[operands[0].index()].is_some() {
                    code.outputs.push((operands[0], sink));
                }
                pass
            }
            Action::Pass(pass) => pass,
        };
        code.body.push(Instruction { action, to, operands });
    }
}

fn push_step(instruction: &Instruction<Action>, code: &mut TileCode) {
    let Instruction { action: Action::ChainStep(op), to, operands: [_, a, b] } = *instruction else { return };
    let step =
        |op, a: Reg, b: Reg| ChainStep { op, a, b, uniform: [a, b].map(|reg| code.homes[reg.index()].is_none()) };
    match (code.steps.last_mut(), op) {
        (_, ChainOp::Prefetch) => code.prefetches.push(a),
        // A chain begins with a load, so a pair never spans two chains.
        (Some(last), _) if let Some(pair) = last.op.paired_with(op) => *last = step(pair, last.a, a),
        _ => code.steps.push(step(op, a, b)),
    }
    // A step of a polynomial takes less time than the jump to it. Gain: 1.3x on `horner`.
    if let [.., first, second] = code.steps[..]
        && [first, second].iter().all(|it| it.op == ChainOp::FloatMulAdd && it.uniform == [false, true])
        && let (true, Ok(coefficient)) = (first.a == second.a, u16::try_from(first.b.0))
    {
        code.steps.truncate(code.steps.len() - 2);
        code.steps.push(ChainStep { op: ChainOp::FloatMulAddTwice(coefficient), ..second });
    }
    code.steps.extend(to.map(|to| step(ChainOp::Store, to, Reg::ZERO)));
}
