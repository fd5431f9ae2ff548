// flotilla: transaction off
export async function up({ query }) {
  await query("DELETE FROM marks WHERE name = 'filled'");
  await query("INSERT INTO marks VALUES ('filled')");
  const held = await query("SELECT 1 FROM marks WHERE name = 'hold'");
  if (held.length > 0) await new Promise((resolve) => setTimeout(resolve, 600_000));
}

export async function down({ query }) {
  await query("DELETE FROM marks WHERE name = 'filled'");
}
