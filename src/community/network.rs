//! A small undirected graph, and what can be said of a partition of it.

/// Each vertex's neighbours, ascending and without itself.
pub struct Network(Vec<Vec<u32>>);

impl Network {
    /// A link may be given in either direction, and more than once.
    pub fn new(vertices: usize, links: impl Iterator<Item = (usize, usize)>) -> Self {
        let mut lists = vec![Vec::new(); vertices];
        for (from, to) in links.filter(|(from, to)| from != to) {
            lists[from].push(to as u32);
            lists[to].push(from as u32);
        }
        for list in &mut lists {
            list.sort_unstable();
            list.dedup();
        }
        Self(lists)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn neighbours(&self, vertex: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.0[vertex].iter().map(|&next| next as usize)
    }

    /// Every link, once in each direction.
    pub fn links(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.len()).flat_map(|from| self.neighbours(from).map(move |to| (from, to)))
    }

    /// The share of the links that stay within a group.
    pub fn separation(&self, groups: &[u32]) -> f64 {
        let crossing = self.links().filter(|&(from, to)| groups[from] != groups[to]).count();
        1.0 - crossing as f64 / self.links().count().max(1) as f64
    }

    /// For each of `count` groups, the share of its links that leave it.
    pub fn leaks(&self, groups: &[u32], count: usize) -> Vec<f64> {
        let mut tallies = vec![(0.0, f64::MIN_POSITIVE); count];
        for (from, to) in self.links() {
            let (leaving, all) = &mut tallies[groups[from] as usize];
            (*leaving, *all) = (*leaving + f64::from(groups[from] != groups[to]), *all + 1.0);
        }
        tallies.into_iter().map(|(leaving, all)| leaving / all).collect()
    }

    /// The separation, less what chance would give groups with as many links.
    pub fn modularity(&self, groups: &[u32]) -> f64 {
        let (mut volumes, total) = (vec![0.0; self.len()], self.links().count().max(1) as f64);
        self.links().for_each(|(from, _)| volumes[groups[from] as usize] += 1.0 / total);
        self.separation(groups) - volumes.iter().map(|share| share * share).sum::<f64>()
    }
}

/// Numbers the groups from 0 in order of appearance, and returns how many there are.
pub fn renumber(groups: &mut [u32]) -> usize {
    let mut numbers = std::collections::HashMap::new();
    for group in groups {
        let next = numbers.len() as u32;
        *group = *numbers.entry(*group).or_insert(next);
    }
    numbers.len()
}
