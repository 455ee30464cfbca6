// Reads a layout from standard input, as numbers separated by white space.

#pragma once

#include <ns3/constant-position-mobility-model.h>
#include <ns3/node-container.h>

#include <cstdlib>
#include <iostream>

inline double ReadNumber() {
    double value;
    if (!(std::cin >> value)) {
        std::cerr << "the input ended before the layout did\n";
        std::exit(2);
    }
    return value;
}

// Reads a count, and then x and y in metres for each node. All stand at one height, as in MPD2D.
inline ns3::NodeContainer ReadNodes() {
    ns3::NodeContainer nodes;
    nodes.Create(ReadNumber());
    for (uint32_t i = 0; i < nodes.GetN(); ++i) {
        auto place = ns3::CreateObject<ns3::ConstantPositionMobilityModel>();
        place->SetPosition({ReadNumber(), ReadNumber(), 0});
        nodes.Get(i)->AggregateObject(place);
    }
    return nodes;
}
