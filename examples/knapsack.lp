\ Which of twelve projects should a works department fund this year?
\ Benefits and costs are in thousands, and the budget is 500.
\ Some pairs are worth more together. LP files halve the terms in brackets.
Maximize
 benefit: 118 solar_roof + 64 battery + 96 heat_pump + 81 insulation
        + 52 led_lighting + 47 smart_meters + 73 ev_chargers + 109 electric_vans
        + 33 rain_tanks + 58 new_windows + 41 bike_shed + 69 server_cooling
        + [ 70 solar_roof * battery + 56 heat_pump * insulation
          + 84 ev_chargers * electric_vans + 24 insulation * new_windows
          + 30 solar_roof * ev_chargers + 18 battery * smart_meters ] / 2
Subject To
 budget: 135 solar_roof + 90 battery + 110 heat_pump + 75 insulation
       + 40 led_lighting + 45 smart_meters + 80 ev_chargers + 150 electric_vans
       + 35 rain_tanks + 85 new_windows + 30 bike_shed + 70 server_cooling <= 500
Binary
 solar_roof battery heat_pump insulation led_lighting smart_meters
 ev_chargers electric_vans rain_tanks new_windows bike_shed server_cooling
End
