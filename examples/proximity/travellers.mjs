// Members on the move, much faster than life. Each reports where it is once a second, as a phone would.
const CENTRE = { Latitude: 46, Longitude: -28 };
/** How far they roam from it, in degrees: about 75 km east and west, and 42 km north and south. */
const REACH = { Latitude: 0.38, Longitude: 0.97 };

/** Each circles the island at its own pace, drifting in and out, so that paths keep crossing. */
function locate(index, seconds) {
  const direction = index % 2 === 0 ? 1 : -1;
  const angle = index * 2.4 + (direction * seconds) / (13 + (index % 5) * 3);
  const radius = 0.65 + 0.3 * Math.sin(index * 1.7 + seconds / 11);
  return {
    Latitude: CENTRE.Latitude + REACH.Latitude * radius * Math.sin(angle),
    Longitude: CENTRE.Longitude + REACH.Longitude * radius * Math.cos(angle),
  };
}

export function simulate(teams, reporterUrl) {
  const members = teams.flatMap((team) => team.members);
  const began = Date.now();
  const reportAll = () => {
    for (const [index, { id }] of members.entries()) {
      const body = JSON.stringify({ Origin: "simulator", ...locate(index, (Date.now() - began) / 1000) });
      fetch(`${reporterUrl}/api/members/${id}/locationreports`, { method: "POST", body })
        .then((response) => response.json())
        .catch((error) => console.error(`A report was lost: ${error.message}`));
    }
  };
  reportAll();
  setInterval(reportAll, 1000);
}
