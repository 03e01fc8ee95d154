//! The weakest set of conditions that keeps out every bad trial: a weighted set cover, by branch and bound.

use std::cmp::Reverse;
use std::collections::BTreeSet;

const MAX_CONDITIONS: usize = 8;
const MAX_BRANCHES: usize = 20_000;

/// For each condition, whether a trial meets it.
type Met = Vec<bool>;

#[derive(Default)]
pub struct Trials {
    good: BTreeSet<Met>,
    bad: BTreeSet<Met>,
}

struct CoverSearch<'a> {
    strengths: &'a [u32],
    chosen: Vec<usize>,
    /// The conditions whose branches have been searched already.
    is_done: Vec<bool>,
    best: Option<(u32, Vec<usize>)>,
    branches: usize,
}

impl Trials {
    pub fn add(&mut self, met: Met, is_good: bool) {
        if is_good { &mut self.good } else { &mut self.bad }.insert(met);
    }

    /// Whether a bad trial meets all these conditions.
    pub fn refute(&self, conditions: &[usize]) -> bool {
        self.bad.iter().any(|met| conditions.iter().all(|&at| met[at]))
    }

    /// These conditions, with one in place of two that together hold in just the same trials.
    pub fn shorter(&self, conditions: &[usize]) -> Option<Vec<usize>> {
        let mut pairs =
            conditions.iter().flat_map(|&a| conditions.iter().filter(move |&&b| a < b).map(move |&b| [a, b]));
        pairs.find_map(|[a, b]| {
            let is_both = |&at: &usize| self.good.iter().chain(&self.bad).all(|met| met[at] == (met[a] && met[b]));
            let both = (0..self.good.first()?.len()).filter(|at| !conditions.contains(at)).find(is_both)?;
            let shorter = conditions.iter().copied().filter(|&at| at != a && at != b).chain([both]);
            Some(BTreeSet::from_iter(shorter).into_iter().collect())
        })
    }

    /// The covers that have a weaker condition for one of these, which lets none of the same good trials through. The
    /// weakest come first.
    pub fn in_place_of(&self, replaced: usize, conditions: &[usize], strengths: &[u32]) -> Vec<Vec<usize>> {
        let meets = |met: &Met, conditions: &[usize]| conditions.iter().all(|&at| met[at]);
        let mut weaker = Vec::from_iter((0..strengths.len()).filter(|&at| strengths[at] < strengths[replaced]));
        weaker.sort_by_key(|&at| strengths[at]);
        let with = |other: usize| {
            let cover = conditions.iter().map(|&at| if at == replaced { other } else { at });
            Vec::from_iter(BTreeSet::from_iter(cover))
        };
        let is_other_cover = |cover: &Vec<usize>| {
            let mut passing = self.good.iter().filter(|met| meets(met, cover)).peekable();
            passing.peek().is_some() && passing.all(|met| !met[replaced]) && !self.refute(cover)
        };
        weaker.into_iter().map(with).filter(is_other_cover).collect()
    }

    /// The largest sets of usable conditions that a good trial meets and no bad one does. None is part of another.
    pub fn strongest_covers(&self, is_usable: impl Fn(usize) -> bool) -> Vec<Vec<usize>> {
        let of_trial = |met: &Met| Vec::from_iter((0..met.len()).filter(|&at| met[at] && is_usable(at)));
        let (mut all, mut covers) = (Vec::from_iter(self.good.iter().map(of_trial)), Vec::<Vec<usize>>::new());
        all.sort_by_key(|cover| Reverse(cover.len()));
        for cover in all {
            if !self.refute(&cover) && !covers.iter().any(|larger| cover.iter().all(|at| larger.contains(at))) {
                covers.push(cover);
            }
        }
        covers
    }

    /// The conditions of least total strength, of which no bad trial meets all, and some good one does.
    pub fn weakest_cover(&self, strengths: &[u32]) -> Option<Vec<usize>> {
        let is_done = vec![false; strengths.len()];
        let mut search = CoverSearch { strengths, chosen: Vec::new(), is_done, best: None, branches: 0 };
        search.extend(0, &Vec::from_iter(&self.good), &Vec::from_iter(&self.bad));
        let (_, mut chosen) = search.best?;
        chosen.sort_unstable();
        Some(chosen)
    }
}

impl CoverSearch<'_> {
    /// `good` and `bad` are the trials that meet all the chosen conditions.
    fn extend(&mut self, strength: u32, good: &[&Met], bad: &[&Met]) {
        self.branches += 1;
        // The bad trial that the fewest conditions keep out gives the fewest branches.
        let Some(hardest) = bad.iter().max_by_key(|met| met.iter().filter(|it| **it).count()) else {
            self.best = Some((strength, self.chosen.clone()));
            return;
        };
        if self.chosen.len() == MAX_CONDITIONS || self.branches > MAX_BRANCHES {
            return;
        }
        let mut choices: Vec<usize> =
            (0..self.strengths.len()).filter(|&at| !hardest[at] && !self.is_done[at]).collect();
        choices.sort_by_key(|&at| self.strengths[at]);
        for &choice in &choices {
            let strength = strength + self.strengths[choice];
            if self.best.as_ref().is_some_and(|(best, _)| strength >= *best) {
                break;
            }
            let [good, bad] = [good, bad].map(|all| Vec::from_iter(all.iter().copied().filter(|met| met[choice])));
            self.is_done[choice] = true;
            if !good.is_empty() {
                self.chosen.push(choice);
                self.extend(strength, &good, &bad);
                self.chosen.pop();
            }
        }
        choices.into_iter().for_each(|choice| self.is_done[choice] = false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cover_is_the_weakest_that_lets_a_good_trial_through() {
        let mut trials = Trials::default();
        for (met, is_good) in [("1110", true), ("1000", false), ("0100", false)] {
            trials.add(met.chars().map(|it| it == '1').collect(), is_good);
        }
        assert_eq!(trials.weakest_cover(&[1, 1, 3, 1]), Some(vec![0, 1]));
        assert_eq!(trials.weakest_cover(&[2, 2, 3, 1]), Some(vec![2]));
        trials.add(vec![true, true, true, false], false);
        assert_eq!(trials.weakest_cover(&[1, 1, 3, 1]), None);
    }
}
